add_property(#0, "calls", {}, {player, "rw"});
user = create(#-1);
{hall, cellar, ball} = {create(this, user), create(this, user), create(this, user)};
set_task_perms(user);
move(ball, hall);  // => raises E_NACC
hall.name = cellar.name = "open";
$calls = {};
move(ball, hall);
move(ball, cellar);
$calls;  // => {{#6, "accept"}, {#6, "enterfunc"}, {#7, "accept"}, {#6, "exitfunc"}, {#7, "enterfunc"}}
$calls = {};
move(ball, cellar);
$calls;  // => {}  // lambdamoo => {{#7, "accept"}}
{ball.location, hall.contents, cellar.contents};  // => {#7, {}, {#8}}
move(hall, cellar);
move(cellar, hall);  // => raises E_RECMOVE
move(hall, hall);  // => raises E_RECMOVE
move(ball, #99);  // => raises E_INVARG
move(player, hall);  // => raises E_PERM
// A failing accept verb leaves move() to finish with that verb's permissions, here a wizard's.
hall.name = "broken";
move(ball, hall);  // => raises E_DIV
ball.location;  // => #6

@verb accept
$calls = {@$calls, {this, verb}};
return this.name == "broken" ? 1 / 0 | this.name == "open";

@verb enterfunc
$calls = {@$calls, {this, verb}};

@verb exitfunc
$calls = {@$calls, {this, verb}};
