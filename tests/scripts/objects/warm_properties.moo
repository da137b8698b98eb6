// A warm read must follow each change to where its value comes from.
base = create(#-1);
add_property(base, "colour", "red", {player, "rc"});
middle = create(base);
leaf = create(middle);
other = create(#-1);
add_property(other, "colour", "grey", {player, "rc"});
this:read(leaf);  // => "red"
middle.colour = "green";
this:read(leaf);  // => "green"
leaf.colour = "blue";
this:read(leaf);  // => "blue"
clear_property(leaf, "colour");
clear_property(middle, "colour");
this:read(leaf);  // => "red"
this:read(other);  // => "grey"
// More values than one-byte positions reach.
for i in [1..300]
  add_property(middle, tostr("extra", i), i, {player, "r"});
endfor
this:read(leaf);  // => "red"
middle.colour = "wide";
{this:read(leaf), this:read(middle)};  // => {"wide", "wide"}
chparent(leaf, other);
this:read(leaf);  // => "grey"
set_property_info(base, "colour", {player, "rc", "hue"});
this:read(base);  // => E_PROPNF
leaf.name = "Leaf";
leaf.f = 1;
{leaf.name, leaf.f, leaf.r, leaf.location, leaf.contents, leaf.owner == player};  // => {"Leaf", 1, 0, #-1, {}, 1}
recycle(leaf);
this:read(leaf);  // => E_INVIND

@verb read
for turn in [1..8]
  found = `args[1].colour ! ANY';
endfor
return found;
