// only: toaststunt
map = ["b" -> 2, "a" -> 1, 3 -> {}];
map;  // => [3 -> {}, "a" -> 1, "b" -> 2]
map["A"];  // => 1
map["z"];  // => raises E_RANGE
map[{}];  // => raises E_TYPE
copy = map;
map["A"] = 5;
map[3] = {@map[3], 1};
{map, copy};  // => {[3 -> {1}, "A" -> 5, "b" -> 2], [3 -> {}, "a" -> 1, "b" -> 2]}
map["q"][1] = 1;  // => raises E_RANGE
{map[^], map[$]};  // => {{1}, 2}
2 in map;  // => 3
[1 -> 1, 1 -> 2];  // => [1 -> 2]
[1 -> 2] == [1 -> 2];  // => 1
