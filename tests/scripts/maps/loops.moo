// only: toaststunt
map = [1 -> "a", 2 -> "b", 3 -> "c"];
for value, key in (map)
  map = mapdelete(map, key);
  {key, value};  // => {1, "a"} | {2, "b"} | {3, "c"}
endfor
for value, index in ({"x", "y"})
  {index, value};  // => {1, "x"} | {2, "y"}
endfor
for letter, index in ("ab")
  {index, letter};  // => {1, "a"} | {2, "b"}
endfor
