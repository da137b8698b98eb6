// only: toaststunt
pcre_match("a1 B2", "(?<letter>[a-z])(\\d)");  // => {["0" -> ["match" -> "a1", "position" -> {1, 2}], "2" -> ["match" -> "1", "position" -> {2, 2}], "letter" -> ["match" -> "a", "position" -> {1, 1}]], ["0" -> ["match" -> "B2", "position" -> {4, 5}], "2" -> ["match" -> "2", "position" -> {5, 5}], "letter" -> ["match" -> "B", "position" -> {4, 4}]]}
pcre_match("a1 B2", "[A-Z]", 1, 0);  // => {["0" -> ["match" -> "B", "position" -> {4, 4}]]}
pcre_match("b", "(?<x>a)?(c)?b");  // => {["0" -> ["match" -> "b", "position" -> {1, 1}], "x" -> ["match" -> "", "position" -> {0, -1}]]}
pcre_match("a", "(");  // => raises E_INVARG
pcre_match("a", "x*");  // => raises E_MAXREC
{pcre_replace("a-b-c", "s/-/+/"), pcre_replace("a-B", "s/([ab])/<$1$&>/gi"), pcre_replace("a/b", "s/\\//\\n/")};  // => {"a+b-c", "<aa>-<BB>", "a b"}
pcre_replace("ab", "s/x*/-/g");  // => "-a-b-"
pcre_replace("a", "s/a/$1/");  // => raises E_INVARG
pcre_replace("a", "s/a/b");  // => raises E_INVARG
words = "zzzzzzz";
for i in [1000000..1002999]
  words = tostr(words, "|", i);
endfor
{pcre_match("x 1002500", words), pcre_replace("1000001 1003000 1000002", "s/" + words + "/-/g")};  // => {{["0" -> ["match" -> "1002500", "position" -> {3, 9}]]}, "- 1003000 -"}
