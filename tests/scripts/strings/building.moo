text = "";
for i in [1..5]
  earlier = text;
  text = text + tostr(i);
  earlier;  // => "" | "1" | "12" | "123" | "1234"
endfor
text + text;  // => "1234512345"
"a\"b\\c\d";  // => "a\"b\\cd"
tostr(1, 2.0, #3, E_PERM, "x", {1});  // => "12.0#3Permission deniedx{list}"
toliteral({1, 2.0, #3, E_PERM, "x\""});  // => "{1, 2.0, #3, E_PERM, \"x\\\"\"}"
