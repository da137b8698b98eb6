// only: toaststunt
{slice({{1, 2}, "ab"}), slice({{1, 2}, "ab"}, {2, 1}), slice({["a" -> 1], []}, "a"), slice({[]}, "a", 0)};  // => {{1, "a"}, {{2, 1}, {"b", "a"}}, {1}, {0}}
slice({{1}}, 2);  // => raises E_RANGE
slice({1});  // => raises E_INVARG
{sort({3, 1, 2}), sort({"b", "A", "c"}, {}, 0, 1), sort({"x", "y"}, {2.0, -1.0})};  // => {{1, 2, 3}, {"c", "b", "A"}, {"y", "x"}}
sort({"x10", "x2", "X 3", "x02", "x"}, {}, 1);  // => {"x", "x02", "x2", "X 3", "x10"}
sort({1, "a"});  // => raises E_TYPE
sort({1, 2}, {1});  // => raises E_INVARG
all_members("a", {"A", 1, "a"});  // => {1, 3}
map = ["b" -> 2, "A" -> 1];
{mapkeys(map), mapvalues(map), mapvalues(map, "b", "A"), maphaskey(map, "a"), maphaskey(map, "a", 1)};  // => {{"A", "b"}, {1, 2}, {2, 1}, 1, 0}
mapvalues(map, "a");  // => raises E_RANGE
{mapdelete(map, "a"), mapdelete(map, {"a", "b"}), map};  // => {["b" -> 2], [], ["A" -> 1, "b" -> 2]}
mapdelete(map, "z");  // => raises E_RANGE
maphaskey(map, {});  // => raises E_TYPE
set_thread_mode(0);
sort({1, "a"});  // => E_TYPE
