// only: toaststunt
class = create(this);
add_property(class, "size", 1, {player, "r"});
thing = create(class, 1, {"argument"});
{typeof(thing), thing.name, parent(thing), children(class), max_object(), toliteral(thing)};  // => {12, "argument", #5, {}, #5, "*anonymous*"}
thing.size = 2;
add_property(this, "later", 3, {player, "r"});
{thing.size, thing.later, isa(thing, this), respond_to(thing, "initialize")};  // => {2, 3, 1, {#4, "initialize"}}
add_property(thing, "own", 0, {player, ""});  // => raises E_TYPE
thing.wizard = 1;  // => raises E_INVARG
move(thing, this);  // => raises E_TYPE
create(thing);  // => raises E_TYPE
recycle(class);
{parent(thing), thing.later};  // => {#4, 3}
thing.size;  // => raises E_PROPNF
recycle(thing);
valid(thing);  // => 0
thing.later;  // => raises E_INVIND
recycle(thing);  // => raises E_INVARG

@verb initialize
this.name = tostr(@args);
