list = {1, {2, 3}, 4};
copy = list;
list[2][1] = "x";  // => "x"
{list, copy};  // => {{1, {"x", 3}, 4}, {1, {2, 3}, 4}}
list[4] = 0;  // => raises E_RANGE
list[1][1] = 0;  // => raises E_TYPE
list;  // => {1, {"x", 3}, 4}
list[2..2] = {7, 8, 9};
list;  // => {1, 7, 8, 9, 4}
list[2..$] = {};
list;  // => {1}
list[2..1] = {0};
list;  // => {1, 0}
list[1..1] = 5;  // => raises E_TYPE
list[4..5] = {};  // => raises E_RANGE
