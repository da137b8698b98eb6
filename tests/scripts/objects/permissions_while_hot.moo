// A loop that reads, writes and calls is refused from the very turn after each change.
user = create(#-1);
thing = create(this);
add_property(this, "shared", 0, {player, "rw"});
add_property(this, "private", 0, {user, ""});
add_property(#0, "change", "", {player, "r"});
thing.shared = thing.private = 1;
this:first_refusal(user, thing, "shared", "set_property_info(thing, \"shared\", {#2, \"w\"});");  // => {41, "read"}
this:first_refusal(user, thing, "private", "set_property_info(thing, \"private\", {#2, \"r\"});");  // => {41, "write"}
user.wizard = 1;
this:first_refusal(user, thing, "private", "user.wizard = 0;");  // => {41, "write"}
set_property_info(thing, "private", {user, ""});
this:first_refusal(user, thing, "private", "set_verb_info(parent(thing), \"peek\", {#0, \"xd\", \"peek\"});");  // => {41, "call"}
this:first_refusal(user, thing, "private", "set_verb_info(parent(thing), \"peek\", {#2, \"d\", \"peek\"});");  // => {41, "call"}
this:first_refusal(user, thing, "private", "recycle(user);");  // => {41, "read"}  // lambdamoo => {}
this:stepping_down(create(#-1), thing);  // => 41

@verb first_refusal
{user, thing, name, change} = args;
$change = tostr("user = ", user, "; thing = ", thing, "; ", change);
set_verb_info(this, "peek", {player, "xd", "peek"});
code = "{thing} = args; for i in [1..60] try step = \"read\"; x = thing.P; step = \"write\"; thing.P = x + 1;";
code = code + " step = \"call\"; thing:peek(); except (ANY) return {i, step}; endtry i == 40 && $apply(); endfor";
set_verb_code(this, "probe", {strsub(code, ".P", "." + name, 1), "return {};"});
set_verb_info(this, "probe", {user, "xd", "probe"});
return this:probe(thing);

@verb stepping_down
{user, thing} = args;
for i in [1..60]
  if (`thing.private ! E_PERM' == E_PERM)
    return i;
  endif
  i == 40 && set_task_perms(user);
endfor

@verb probe

@verb peek
return this.private;

@verb $apply
eval($change);
