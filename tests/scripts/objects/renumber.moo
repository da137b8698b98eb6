{gap, mover} = {create(#-1), create(this, #-1)};
{child, inside} = {create(mover, mover), create(#-1)};
add_property(child, "owned", mover, {mover, "r"});
add_verb(child, {mover, "rxd", "owned"}, {"this", "none", "this"});
move(inside, mover);
move(mover, this);
set_player_flag(mover, 1);
renumber(mover);  // => #6
recycle(gap);
renumber(mover);  // => #5
{valid(mover), children(this), this.contents, parent(child), inside.location, players()};  // => {0, {#5}, {#5}, #5, #5, {#2, #5}}
{gap.owner, child.owner, property_info(child, "owned"), verb_info(child, 1)[1], child.owned};  // => {#5, #5, {#5, "r"}, #5, #6}
recycle(inside);
{max_object(), reset_max_object(), max_object()};  // => {#8, 0, #7}
