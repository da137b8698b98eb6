// only: toaststunt
{left, right} = {create(this), create(this)};
both = create({left, right});
add_property(this, "top", "top", {player, "r"});
add_property(right, "side", "right", {player, "r"});
right.top = "from the right";
{both.top, both.side, ancestors(both), descendants(this)};  // => {"top", "right", {#5, #4, #6}, {#5, #7, #6}}
chparents(both, {right, left});
{both.top, parent(both), parents(both)};  // => {"from the right", #6, {#6, #5}}
{isa(both, left), isa(left, right), isa(both, {#0, left}, 1), isa(left, {#0}, 1)};  // => {1, 0, #5, #-1}
chparents(both, {left, left});  // => raises E_INVARG
// Nothing stops two parents from defining one name afterwards. The first parent's wins.
add_property(left, "side", "left", {player, "r"});
both.side;  // => "right"
create({left, right});  // => raises E_INVARG
delete_property(right, "side");
both.side;  // => "left"
recycle(right);
parents(both);  // => {#4, #5}
{occupants({this, left, both, player}), occupants({this, left, both}, left), occupants({this, left}, left, 0, 1)};  // => {{#2}, {#5, #7}, {#4}}
