// only: toaststunt
class = create(this);
add_property(class, ":first", 1, {player, "r"});
add_property(class, ":second", 2, {player, "c"});
{waif, other} = {class:new(), class:new()};
waif.first = 10;
waif.second = 20;
{waif_stats()[class], waif.owner, waif.wizard};  // => {2, #2, 0}
waif.class = this;  // => raises E_PERM
set_property_info(class, ":first", {player, "r", ":renamed"});
{waif.renamed, other.renamed};  // => {10, 1}
delete_property(class, ":second");
waif.second;  // => raises E_PROPNF
add_property(class, ":second", 3, {player, "r"});
waif.second;  // => 3
waif.second = {1, [2 -> waif]};  // => raises E_RECMOVE
waif.second = other;
other.second = {waif};  // => raises E_RECMOVE
recycle(class);
waif.class;  // => #-1
waif.renamed;  // => raises E_INVIND
waif:anything();  // => raises E_INVIND

@verb new
return new_waif();
