@object system "System Object" flags=r
@property nothing r #-1
@property ambiguous_match r #-2
@property failed_match r #-3
@property welcome r {
  "Welcome to Stampede.",
  "",
  "  create NAME PASSWORD    make a new character",
  "  connect NAME PASSWORD   come back as one",
  "  who                     see who is here",
  "  quit                    leave",
  ""}

@method do_login_command
  "The server calls this for each line from somebody who has not logged in. A player returned is logged in.";
  if (callers())
    return E_PERM;
  endif
  {?command = "", @words} = args;
  if (command in {"connect", "co", "create"})
    if (length(words) != 2)
      notify(player, tostr("Usage: ", command, " NAME PASSWORD"));
    elseif (command == "create")
      return this:register(@words);
    else
      return this:authenticate(@words);
    endif
  elseif (command in {"who", "@who"})
    for line in (this:who())
      notify(player, line);
    endfor
  elseif (command in {"quit", "@quit"})
    boot_player(player);
  else
    for line in (this.welcome)
      notify(player, line);
    endfor
  endif

@method authenticate
  caller_perms().wizard || raise(E_PERM);
  {name, password} = args;
  who = this:find_player(name);
  if (valid(who) && this:is_password(who, password))
    return who;
  endif
  notify(player, "There is no such player, or that is not their password.");

@method register
  caller_perms().wizard || raise(E_PERM);
  {name, password} = args;
  if (length(name) > 24 || !match(name, "^[a-z][a-z0-9_-]*$") || name in {"me", "here"})
    notify(player, "A name is a letter and then letters, digits, - or _, at most 24 in all.");
  elseif (valid(this:find_player(name)))
    notify(player, "That name is taken.");
  elseif (!password)
    notify(player, "The password cannot be empty.");
  else
    who = create($prog, $nothing);
    who.name = name;
    who.password = this:hash(password);
    set_player_flag(who, 1);
    return who;
  endif

@method hash
  "A bcrypt hash of args[1], with a new salt.";
  letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789./";
  setting = "$2y$10$";
  for i in [1..22]
    setting = setting + letters[random(length(letters))];
  endfor
  caller_perms().wizard || raise(E_PERM);
  return crypt(args[1], setting);

@method is_password
  caller_perms().wizard || raise(E_PERM);
  {who, password} = args;
  hash = `who.password ! E_PROPNF => ""';
  return hash && equal(crypt(password, hash), hash);

@method find_player
  for who in (players())
    if (who.name == args[1])
      return who;
    endif
  endfor
  return $failed_match;

@method who
  lines = {};
  for who in (connected_players())
    place = valid(who.location) ? who.location.name | "nowhere";
    lines = {@lines, tostr(who.name, " (", who, ") in ", place, ", idle ", idle_seconds(who), " s")};
  endfor
  return lines || {"Nobody is connected."};

@method "user_connected user_created user_reconnected"
  if (callers())
    return E_PERM;
  endif
  {who} = args;
  if (!valid(who.location))
    move(who, $first_room);
  endif
  who.location:describe_to(who);
  if (verb != "user_reconnected")
    who.location:announce(who.name + " has connected.", who);
    who:tell("Type \"help\" to see what you can do.");
  endif

@method "user_disconnected user_client_disconnected"
  {who} = args;
  if (!callers() && valid(who) && valid(who.location))
    who.location:announce(who.name + " has disconnected.", who);
  endif

@method trim
  "args[1] without the spaces at its ends.";
  {text} = args;
  found = match(text, "[^ ]%(.*[^ ]%)?");
  return found ? text[found[1]..found[2]] | "";

@method join
  {items, separator} = args;
  text = "";
  for item in (items)
    text = text ? tostr(text, separator, item) | tostr(item);
  endfor
  return text;
