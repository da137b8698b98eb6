@object room "generic room" parent=root flags=r,f
@property exits r {}
@property open rc 0

@method accept
  return 1;

@method describe_to
  {who} = args;
  pass(who);
  {people, things, ways} = {{}, {}, {}};
  for item in (setremove(this.contents, who))
    if (!is_player(item))
      things = {@things, item.name};
    elseif (item in connected_players())
      people = {@people, item.name};
    endif
  endfor
  for exit in (this.exits)
    ways = {@ways, exit[1]};
  endfor
  people && who:tell("Also here: ", $join(people, ", "), ".");
  things && who:tell("You see: ", $join(things, ", "), ".");
  ways && who:tell("Exits: ", $join(ways, ", "), ".");

@method destination
  "Where the exit of this name leads. Exits are {name, room} pairs, and n stands for north and so on.";
  {name} = args;
  if (position = name in {"n", "s", "e", "w", "u", "d"})
    name = {"north", "south", "east", "west", "up", "down"}[position];
  endif
  for exit in (this.exits)
    if (exit[1] in {name, args[1]} && valid(exit[2]))
      return exit[2];
    endif
  endfor
  return $nothing;

@method lets_dig
  {who} = args;
  return this.open || who == this.owner || who.wizard;

@method add_exit
  {name, destination} = args;
  this:lets_dig(caller_perms()) || raise(E_PERM);
  this.exits = {@this.exits, {tostr(name), toobj(destination)}};

@method huh
  "The server calls this for a command that matches no verb.";
  if (callers())
    return E_PERM;
  endif
  if (!player:travel(argstr ? verb + " " + argstr | verb))
    player:tell("I don't understand that. Try \"help\".");
  endif
