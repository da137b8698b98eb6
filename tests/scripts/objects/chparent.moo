{old, new} = {create(this), create(this)};
thing = create(old, user = create(#-1));
leaf = create(thing);
add_property(this, "shared", 1, {player, "r"});
add_property(old, "lost", 2, {player, "r"});
add_property(new, "gained", 3, {player, "rc"});
add_property(thing, "own", 4, {player, "r"});
leaf.shared = 10;
leaf.lost = 20;
leaf.own = 40;
chparent(thing, new);  // => 0
{leaf.shared, leaf.gained, leaf.own};  // => {10, 3, 40}
leaf.lost;  // => raises E_PROPNF
{property_info(thing, "gained"), property_info(leaf, "gained")};  // => {{#7, "rc"}, {#2, "rc"}}
chparent(thing, old);
leaf.lost;  // => 2
chparent(thing, leaf);  // => raises E_RECMOVE
chparent(thing, thing);  // => raises E_RECMOVE
chparent(thing, #99);  // => raises E_INVARG
add_property(new, "OWN", 5, {player, "r"});
chparent(thing, new);  // => raises E_INVARG
{children(old), children(new)};  // => {{#8}, {}}
