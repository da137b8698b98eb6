@object builder "generic builder" parent=player flags=r

@verb @dig any any any
  "@dig EXIT[,BACK] to ROOM, or @dig ROOM for an exit of the room's own name.";
  set_task_perms(player);
  here = player.location;
  split = index(argstr, " to ");
  name = $trim(split ? argstr[split + 4..$] | argstr);
  ways = split ? argstr[1..split - 1] | name;
  comma = split ? index(ways, ",") | 0;
  way = $trim(comma ? ways[1..comma - 1] | ways);
  back = comma ? $trim(ways[comma + 1..$]) | "";
  if (!name || !way)
    return player:tell("Usage: @dig EXIT[,BACK] to ROOM");
  elseif (!here:lets_dig(player))
    return player:tell("Only its owner may dig from this room.");
  elseif (valid(here:destination(way)))
    return player:tell("There is an exit of that name already.");
  elseif (name[1] != "#")
    room = create($room);
    room.name = name;
  elseif (!valid(room = player:find(name)))
    return;
  elseif (!`room:lets_dig(player) ! E_VERBNF => 0')
    return player:tell("That is not a room that you may dig to.");
  endif
  if (!back)
    position = way in {"north", "south", "east", "west", "up", "down", "in", "out"};
    back = position ? {"south", "north", "west", "east", "down", "up", "out", "in"}[position] | "back";
  endif
  here:add_exit(way, room);
  player:tell("You dig ", way, " to ", room.name, " (", room, ").");
  if (!valid(room:destination(back)))
    room:add_exit(back, here);
    player:tell("The way back is \"", back, "\".");
  endif

@verb @create any any any
  "@create [PARENT named] NAME";
  set_task_perms(player);
  split = index(argstr, " named ");
  name = $trim(split ? argstr[split + 7..$] | argstr);
  if (!name)
    return player:tell("Usage: @create [PARENT named] NAME");
  elseif (!valid(kind = split ? player:find($trim(argstr[1..split - 1])) | $thing))
    return;
  endif
  try
    item = create(kind);
  except (E_PERM)
    return player:tell(kind.name, " is not fertile.");
  endtry
  item.name = strsub(name, "\"", "");
  move(item, player);
  player:tell("You now have ", item.name, " (", item, ").");

@verb "@desc*ribe" any any any
  set_task_perms(player);
  if (!(split = index(argstr, " as ")))
    return player:tell("Usage: @describe OBJECT as TEXT");
  elseif (!valid(target = player:find($trim(argstr[1..split - 1]))))
    return;
  endif
  text = $trim(argstr[split + 4..$]);
  if (match(text, "^\"[^\"]*\"$"))
    text = text[2..$ - 1];
  endif
  try
    target.description = text;
    player:tell("Description set.");
  except error (E_PERM, E_PROPNF)
    player:tell(error[2], ".");
  endtry
