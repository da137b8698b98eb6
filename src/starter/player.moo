@object player "generic player" parent=root flags=r
@property password - ""

@method tell
  notify(this, tostr(@args));

@method accept
  return !is_player(args[1]);

@method describe_to
  {who} = args;
  pass(who);
  this.contents && who:tell("Carrying: ", this:belongings(), ".");

@method belongings
  names = {};
  for item in (this.contents)
    names = {@names, item.name};
  endfor
  return $join(names, ", ");

@method find
  "The object that args[1] means to this player. If there is none, says why and returns $failed_match.";
  {name} = args;
  if (name in {"me", "here"})
    found = {name == "me" ? this | this.location};
  elseif (match(name, "^#[0-9]+$"))
    found = {toobj(name)};
  elseif (index(name, "$") == 1)
    set_task_perms(this);
    found = {`#0.(name[2..$]) ! ANY'};
  else
    {exact, partial} = {{}, {}};
    for item in ({@this.contents, @valid(this.location) ? this.location.contents | {}})
      if (item.name == name)
        exact = {item};
        break;
      elseif (name && index(" " + item.name, " " + name))
        partial = {@partial, item};
      endif
    endfor
    found = exact || partial;
  endif
  if (length(found) > 1)
    this:tell("I don't know which \"", name, "\" you mean.");
  elseif (found && typeof(found[1]) == OBJ && valid(found[1]))
    return found[1];
  else
    this:tell(name ? tostr("You see no \"", name, "\" here.") | "You need to name something.");
  endif
  return $failed_match;

@method travel
  "Goes through the exit named args[1]. Returns whether there is one.";
  caller_perms() == this || caller_perms().wizard || raise(E_PERM);
  destination = `this.location:destination(args[1]) ! E_VERBNF, E_INVIND => $nothing';
  valid(destination) && this:arrive(destination);
  return valid(destination);

@method arrive
  caller_perms() == this || caller_perms().wizard || raise(E_PERM);
  {destination} = args;
  origin = this.location;
  set_task_perms(this);
  if (`move(this, destination) ! E_NACC' == E_NACC)
    return this:tell("Something keeps you out.");
  endif
  valid(origin) && origin:announce(this.name + " leaves.", this);
  destination:announce(this.name + " arrives.", this);
  destination:describe_to(this);

@verb "l*ook" any any any
  name = index(argstr, "at ") == 1 ? argstr[4..$] | argstr;
  if (valid(target = player:find($trim(name) || "here")))
    target:describe_to(player);
  endif

@verb say any any any
  player:tell("You say, \"", argstr, "\"");
  player.location:announce(tostr(player.name, " says, \"", argstr, "\""), player);

@verb emote any any any
  player.location:announce(tostr(player.name, " ", argstr));

@verb "who @who" none none none
  for line in ($who())
    player:tell(line);
  endfor

@verb go any any any
  if (!player:travel($trim(argstr)))
    player:tell(argstr ? "You can't go that way." | "Go where? \"look\" lists the exits.");
  endif

@verb home none none none
  player:arrive($first_room);

@verb "take get" any any any
  if (!valid(item = player:find($trim(argstr))))
    return;
  elseif (item.location == player)
    player:tell("You have it already.");
  elseif (item.location != player.location || is_player(item))
    player:tell("You can't take that.");
  elseif (reason = `item:why_not_take() ! E_VERBNF => "You can't take that."')
    player:tell(reason);
  else
    move(item, player);
    player:tell("You take the ", item.name, ".");
    player.location:announce(tostr(player.name, " takes the ", item.name, "."), player);
  endif

@verb drop any any any
  if (!valid(item = player:find($trim(argstr))))
    return;
  elseif (item.location != player)
    player:tell("You are not carrying that.");
  else
    move(item, player.location);
    player:tell("You drop the ", item.name, ".");
    player.location:announce(tostr(player.name, " drops the ", item.name, "."), player);
  endif

@verb "i*nventory" none none none
  player:tell("You are carrying ", player:belongings() || "nothing", ".");

@verb "help @help" any any any
  topic = $trim(argstr) || "playing";
  for line in ($help:lines(topic) || {tostr("There is no help on \"", topic, "\". Try \"help\".")})
    player:tell(line);
  endfor

@verb @password any any any
  if (length(args) != 2 || !args[2])
    player:tell("Usage: @password OLD NEW");
  elseif (!$is_password(player, args[1]))
    player:tell("That is not your old password.");
  else
    player.password = $hash(args[2]);
    player:tell("Password changed.");
  endif

@verb "@quit quit" none none none
  boot_player(player);
