user = create(#-1);
thing = create(#-1, user);
this:as(user, "o = args[1]; o.name = \"mine\"; o.r = {1}; return {o.name, o.r};", thing);  // => {"mine", 1}
this:as(user, "args[1].owner = #2;", thing);  // => raises E_PERM
this:as(user, "args[1].wizard = 1;", thing);  // => raises E_PERM
this:as(user, "args[1].name = \"taken\";", this);  // => raises E_PERM
set_player_flag(thing, 1);
{players(), is_player(thing)};  // => {{#2, #6}, 1}
this:as(user, "args[1].name = \"a player\";", thing);  // => raises E_PERM
add_property($server_options, "protect_location", 1, {player, "r"});
this:as(user, "return args[1].location;", thing);  // => #-1
load_server_options();
this:as(user, "return args[1].location;", thing);  // => raises E_PERM
thing.location;  // => #-1
recycle(thing);
players();  // => {#2}

@verb as
{who, code, object} = args;
set_verb_code(this, "run", {code});
set_verb_info(this, "run", {who, "xd", "run"});
return this:run(object);

@verb run
