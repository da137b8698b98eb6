"B" in {"a", "b"};  // => 2
is_member("B", {"a", "b"});  // => 0
1.0 in {1};  // => 0
{1} in {1, {1}};  // => 2
"b" in "abc";  // => 2  // lambdamoo => raises E_TYPE
1 in 1;  // => raises E_TYPE
for objects in ({{}, {#3}, {3, #3}, {#1, "x", E_PERM}, {#1, #2, #3, #3}, {1, 2, 3, 4, 5, 6, #3}, {1, 2, 3, 4, 5, 6, 7, 8, #3}, {#2, 3}})
  #3 in objects;  // => 0 | 1 | 2 | 0 | 3 | 7 | 9 | 0
endfor
