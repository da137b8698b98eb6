for option in ({"max_string_concat", "max_list_concat", "max_list_value_bytes", "max_concat_catchable"})
  add_property($server_options, option, 2000, {player, "r"});
endfor
load_server_options();
text = "~~~~~~~~~~";
for i in [1..7]
  text = text + text;
endfor
length(tostr(text, text));  // => raises E_QUOTA
length(strsub(text, "~", "xx"));  // => raises E_QUOTA
length(encode_binary(text));  // => raises E_QUOTA
length(substitute("%0%0", match(text, ".*")));  // => raises E_QUOTA
length(listappend({text}, text));  // => raises E_QUOTA  // lambdamoo => 2
length(listset({text, 1}, text, 2));  // => raises E_QUOTA  // lambdamoo => 2
