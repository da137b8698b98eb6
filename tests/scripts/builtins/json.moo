// only: toaststunt
parse_json("{\"a\": [1, -2.5e1, true, null], /* note */ \"A\": 2} rest");  // => ["a" -> {1, -25.0, true, E_NONE}]
parse_json("\"\\n\\t\\u00e9\\ud83d\\ude00\\/\"");  // => "~0A	~C3~A9~F0~9F~98~80/"
parse_json("[\"#1|obj\", \"E_PERM|err\", \"2|float\", \"x|int|str\"]", "embedded-types");  // => {#1, E_PERM, 2.0, "x|int"}
parse_json("99999999999999999999");  // => 1e+20
for bad in ({"", "[1,]", "{1: 2}", "\"open", "1e999", "[01]"})
  parse_json(bad);  // => raises E_INVARG | raises E_INVARG | raises E_INVARG | raises E_INVARG | raises E_INVARG | raises E_INVARG
endfor
value = [1 -> {#2, E_PERM, 1.0, false}, "k" -> "a\"~0A~1f|int"];
generate_json(value);  // => "{\"1\":[\"#2\",\"E_PERM\",1.0,false],\"k\":\"a\\\"\\n\\u001f|int\"}"
generate_json(value, "embedded-types", 1);  // => "{\"1|int\":[\"#2|obj\",\"E_PERM|err\",1.0,false],\"k\":\"a\\\"~0A~1f|int|str\"}"
generate_json(1, "other");  // => raises E_INVARG
