# LambdaCore's rooms, containers and matching: the verbs behind look, take and drop.
@core lambdacore
@expect 67500
@verb setup
player.ownership_quota = 20;
room = create($room);
room.name = "Hall";
room.description = "A long hall.";
for name in ({"brass lamp", "rusty sword", "red ball", "red book", "old map", "tin cup"})
  thing = create($thing);
  thing.name = name;
  thing.aliases = {name, name[index(name, " ") + 1..$]};
  move(thing, room);
endfor
box = create($container);
box.opened = 1;
move(box, room);
add_property(this, "places", {room, box}, {player, "r"});
@verb main
{room, box} = this.places;
total = 0;
for i in [1..1500]
  thing = room:match_object({"lamp", "sword", "red b", "map", "cup"}[i % 5 + 1]);
  if (valid(thing))
    thing:moveto(box);
    total = total + length($string_utils:title_list(room:contents()));
    room:announce_all_but({}, thing:titlec(), " vanishes.");
    thing:moveto(room);
  endif
endfor
return total;
