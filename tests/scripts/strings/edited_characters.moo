// A character that is the result of an edit goes into a string, which stays a string.
for source in ({"abc", "def"})
  text = "xy";
  text[$] = source[1..1];
  {typeof(text) == STR, text};  // => {1, "xa"} | {1, "xd"}
  text[1] = source[3] + "";
  text + "!";  // => "ca!" | "fd!"
endfor
for whole in ({"xy", {1, 2}, "xy"})
  whole[1] = tostr(10)[2..2];
  {typeof(whole) == STR, typeof(whole) == LIST, whole};  // => {1, 0, "0y"} | {0, 1, {"0", 2}} | {1, 0, "0y"}
endfor
strings = 0;
for i in [1..20]
  whole = i % 10 ? {"a", "b"} | "ab";
  whole[1] = whole[1] + "";
  strings = strings + (typeof(whole) == STR);
endfor
strings;  // => 2
