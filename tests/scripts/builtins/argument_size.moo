// only: toaststunt
// The arguments of a call form a list, which meets the limit before the result does.
items = {};
entries = [];
for i in [1..100]
  items = {@items, i};
  entries[i] = i;
endfor
add_property($server_options, "max_concat_catchable", 1, {player, "r"});
add_property($server_options, "max_list_value_bytes", value_bytes(items) + 16, {player, "r"});
load_server_options();
length({@items, 0});  // => 101
length(listappend(items, 0));  // => raises E_QUOTA
length(listinsert(items, 0));  // => raises E_QUOTA
length(listset(items, 0, 1));  // => raises E_QUOTA
length(listdelete(items, 1));  // => raises E_QUOTA
length(setadd(items, 0));  // => raises E_QUOTA
length(setadd(items, 1));  // => raises E_QUOTA
length(setremove(items, 1));  // => raises E_QUOTA
length(mapdelete(entries, 1));  // => raises E_QUOTA
