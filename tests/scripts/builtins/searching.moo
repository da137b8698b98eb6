{index("Foobar", "O"), index("Foobar", "O", 1), index("foo", ""), index("", "a")};  // => {2, 0, 1, 0}
{rindex("Foobar", "O"), rindex("foo", ""), rindex("abab", "AB", 1)};  // => {3, 4, 0}
{index("abab", "a", 0, 1), index("ab", "", 0, 3), rindex("abab", "b", 0, -1), rindex("ab", "a", 0, -9)};  // => {2, 0, 2, 0}  // lambdamoo => raises E_ARGS
index("ab", "a", 0, -1);  // => raises E_INVARG  // lambdamoo => raises E_ARGS
{strcmp("a", "B"), strcmp("a", "a"), strcmp("a", "ab")};  // => {1, 0, -1}
{strsub("aAa", "a", "xy"), strsub("aAa", "a", "", 1), strsub("aaa", "aa", "b"), strsub("abc", "z", "y")};  // => {"xyxyxy", "A", "ba", "abc"}
strsub("a", "", "b");  // => raises E_INVARG
// Enough false starts to switch to the linear-time search.
long = "a";
for i in [1..13]
  long = long + long;
endfor
sought = long[1..100] + "B";
{index(long + "b" + long, sought), rindex(long + "b" + long, sought), index(long + "b", sought, 1)};  // => {8093, 8093, 0}
{length(strsub(long + "A", "A", "xy")), length(strsub(long + "A", "A", "xy", 1))};  // => {16386, 8194}
