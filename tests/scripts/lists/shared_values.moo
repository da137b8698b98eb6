// An update in place must never show through another name.
list = {};
for i in [1..5]
  before = list;
  list = {@list, i};
  length(before);  // => 0 | 1 | 2 | 3 | 4
endfor
grid = {list, list};
grid[1][1] = 0;
{grid, list};  // => {{{0, 2, 3, 4, 5}, {1, 2, 3, 4, 5}}, {1, 2, 3, 4, 5}}
list[2] = list;
list;  // => {1, {1, 2, 3, 4, 5}, 3, 4, 5}
list = {@list[1..1], list[1], @list[1..1]};
list;  // => {1, 1, 1}
