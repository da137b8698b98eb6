// A property that has long been missing is found as soon as it is defined, on the object or above it.
parent = create(#-1);
child = create(parent);
other = create(#-1);
add_property(other, "rage", 5, {player, "r"});
this:total(child);  // => 300
this:total(other);  // => 1500
add_property(parent, "rage", 2, {player, "r"});
this:total(child);  // => 600
delete_property(parent, "rage");
this:total(child);  // => 300
chparent(child, other);
this:total(child);  // => 1500
chparent(child, parent);
this:total(child);  // => 300
recycle(child);
this:total(child);  // => raises E_INVIND

@verb total
{object} = args;
total = 0;
for i in [1..300]
  total = total + `object.rage ! E_PROPNF => 1';
endfor
return total;
