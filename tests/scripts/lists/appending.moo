// Appending in place must keep sizes, copies, hashes and limits right.
for option in ({"max_string_concat", "max_list_concat", "max_list_value_bytes", "max_concat_catchable"})
  add_property($server_options, option, 2000, {player, "r"});
endfor
load_server_options();
this:fill(1);  // => 123  // lambdamoo => 2000
this:fill(#1);  // => 123  // lambdamoo => 2000
this:spell();  // => 2000
items = copies = {};
for i in [1..6]
  items = {@items, tofloat(i)};
  items = {@items, tostr("item ", i)};
  if (i == 4)
    copies = items;
  endif
endfor
{length(copies), items == {@items[1..6], @items[7..$]}, items[$]};  // => {8, 1, "item 6"}

@verb fill
items = {};
while (`items = {@items, args[1]} ! E_QUOTA')
endwhile
return length(items);

@verb spell
text = "";
while (`text = text + "x" ! E_QUOTA')
endwhile
return length(text);
