# Speech in crowded rooms: contents, spliced arguments, optional arguments and verbs with no `d` bit.
@expect 155400
@verb setup
thing = create(#-1);
add_property(thing, "heard", 0, {player, "rc"});
add_property(thing, "gagged", {}, {player, "rc"});
this:define(thing, "accept", "rxd", {"return 1;"});
this:define(thing, "tell", "rx", {"if (typeof(this.muffled) == ERR)", "this:notify(tostr(@args));", "endif"});
this:define(thing, "notify", "rxd", {"{line, ?weight = 1} = args;", "this.heard = (this.heard + weight * length(line)) % 9973;"});
this:define(thing, "announce_all_but", "rxd", {"{ignore, @text} = args;", "for who in (this.contents)", "if (!(who in ignore))", "try", "who:tell(@text);", "except (ANY)", "endtry", "endif", "endfor"});
person = create(thing);
this:define(person, "tell", "rxd", {"if (!(caller in this.gagged))", "pass(@args);", "endif"});
people = {};
for r in [1..10]
  room = create(thing);
  for i in [1..12]
    who = create(i % 3 ? person | thing);
    who.name = tostr("guest ", i);
    move(who, room);
    people = {@people, who};
  endfor
endfor
add_property(this, "people", people, {player, "r"});
@verb define
{object, name, flags, code} = args;
add_verb(object, {player, flags, name}, {"this", "none", "this"});
set_verb_code(object, name, code);
@verb main
for who in (this.people)
  who.heard = 0;
endfor
for round in [1..80]
  for who in (this.people)
    who.location:announce_all_but({who}, who.name, " says, \"Round ", round, "\"");
  endfor
endfor
total = 0;
for who in (this.people)
  total = total + who.heard;
endfor
return total;
