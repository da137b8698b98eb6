// The old value survives an update that raises.
list = {1, 2};
try
  list = {@list, 1 / 0};
except (E_DIV)
endtry
try
  list = listdelete(list, 9);
except (E_RANGE)
endtry
list;  // => {1, 2}
add_property(this, "items", {{1}}, {player, ""});
try
  this.items[1][2] = 5;
except (E_RANGE)
endtry
this.items;  // => {{1}}
