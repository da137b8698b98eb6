// only: toaststunt
{strtr("Hello", "el", "ip"), strtr("HeLlo", "l", "p"), strtr("HeLlo", "l", "p", 1), strtr("hello", "el", "a")};  // => {"Hippo", "HePpo", "HeLpo", "hao"}
{explode(" a  b "), explode("a,,b,", ",", 1), explode("", ",", 1), explode("a;b,c", ";,")};  // => {{"a", "b"}, {"a", "", "b", ""}, {""}, {"a", "b,c"}}
{reverse("abc"), reverse({1, {2, 3}}), reverse("")};  // => {"cba", {{2, 3}, 1}, ""}
reverse(1);  // => raises E_INVARG
encode_binary(parse_ansi("[RED]a[b:blue][nothing][[null]red][normal]"));  // => "~1B[31ma~1B[44m[nothing][red]~1B[0m"
{remove_ansi("[red]a[x][random]"), remove_ansi("[gr[red]een]"), remove_ansi("[r[green]ed]")};  // => {"a[x]", "", "[red]"}
