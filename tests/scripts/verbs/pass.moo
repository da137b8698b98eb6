child = create(this);
add_verb(child, {player, "rxd", "greet"}, {"this", "none", "this"});
set_verb_code(child, "greet", {"return {\"child\", pass(@args, 2)};"});
child:greet(1);  // => {"child", {#5, {1, 2}, 3}}
this:orphan();  // => raises E_INVIND

@verb greet
return {this, args, length(callers())};

@verb orphan
return pass();
