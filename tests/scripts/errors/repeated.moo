// Errors that keep coming at one place, which machine code learns to handle by itself.
add_property(this, "there", "yes", {player, "r"});
bare = create(#-1);
for thing in ({this, bare, bare, #-1, this, 7, bare, this, #-1, bare})
  this:caught(thing);  // => {"ab", {"cd", "yes"}} | {"ab", E_PROPNF} | {"ab", E_PROPNF} | raises E_INVIND | {"ab", {"cd", "yes"}} | {"ab", E_TYPE} | {"ab", E_PROPNF} | {"ab", {"cd", "yes"}} | raises E_INVIND | {"ab", E_PROPNF}
  this:quiet(thing);  // => {"ab", "yes", 1} | {"ab", E_PROPNF, E_DIV} | {"ab", E_PROPNF, E_DIV} | {"ab", E_INVIND, E_DIV} | {"ab", "yes", 1} | {"ab", E_TYPE, E_DIV} | {"ab", E_PROPNF, E_DIV} | {"ab", "yes", 1} | {"ab", E_INVIND, E_DIV} | {"ab", E_PROPNF, E_DIV}
  this:cost("caught", thing);  // => 17 | 18 | 18 | 18 | 17 | 18 | 18 | 17 | 18 | 18
  this:cost("quiet", thing);  // => 15 | 15 | 15 | 15 | 15 | 15 | 15 | 15 | 15 | 15
endfor
for index in ({1, 3, 0, 2, "x", 3, 1, 9, "y", 2})
  this:tried({"a" + "b", {index}}, index);  // => {{"abc", "ab"}, {1}} | {"range", {"ab", {3}}} | {"range", {"ab", {0}}} | {"ab", {"abc", {2}}} | "type" | {"range", {"ab", {3}}} | {{"abc", "ab"}, {1}} | {"range", {"ab", {9}}} | "type" | {"ab", {"abc", {2}}}
  this:cost("tried", {"a", "b"}, index);  // => 17 | 16 | 16 | 17 | 15 | 16 | 17 | 16 | 15 | 17
endfor

@verb caught
return {tostr("a", "b"), `{tostr("c", "d"), args[1].there} ! E_PROPNF, E_TYPE'};

@verb quiet rx
return {tostr("a", "b"), args[1].there, 1 / (args[1] == this)};

@verb tried
{items, index} = args;
try
  items[index] = {items[1] + "c", items[index]};
except (E_RANGE)
  return {"range", items};
except (E_TYPE)
  return "type";
endtry
return items;

@verb cost
before = ticks_left();
`this:(args[1])(@args[2..$]) ! ANY';
return before - ticks_left();
