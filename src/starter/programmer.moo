@object prog "generic programmer" parent=builder flags=r

@method may_program
  "Says why not, if this player has no programmer bit.";
  this.programmer || this:tell("You are not a programmer. A wizard can type: @programmer ", this.name);
  return this.programmer;

@method find_verb
  "{object, name} for args[1], which is OBJECT:VERB. Says what is wrong and returns {} otherwise.";
  {text, usage} = args;
  colon = index(text, ":");
  if (!this:may_program())
    return {};
  elseif (!colon || colon == length(text))
    this:tell("Usage: ", usage);
    return {};
  endif
  object = this:find(text[1..colon - 1]);
  return valid(object) ? {object, text[colon + 1..$]} | {};

@verb eval any any any
  "The server turns a leading ; into this command.";
  if (!player:may_program())
    return;
  endif
  set_task_perms(player);
  {compiled, result} = eval(player:as_statements($trim(argstr)));
  for line in (compiled ? {"=> " + toliteral(result)} | result)
    player:tell(line);
  endfor

@method as_statements
  "An expression alone gets a return. Code that starts with a keyword, or has a ; before its end, is left as it is.";
  {code} = args;
  bare = strsub(strsub(code, "\\\\", ""), "\\\"", "");
  while (quoted = match(bare, "\"[^\"]*\""))
    bare[quoted[1]..quoted[2]] = "0";
  endwhile
  is_statements = match(bare, "^%(if%|for%|fork%|while%|try%|return%)%([^a-z0-9_]%|$%)%|;.");
  return tostr(is_statements ? "" | "return ", code, ";");

@verb @verb any any any
  usage = "@verb OBJECT:NAME [DOBJ PREPOSITION IOBJ]";
  if (!(found = player:find_verb(args ? args[1] | "", usage)))
    return;
  endif
  {object, name} = found;
  specifiers = length(args) == 1 ? {"this", "none", "none"} | args[2..$];
  if (length(specifiers) < 3)
    return player:tell("Usage: ", usage);
  endif
  specifiers = {specifiers[1], $join(specifiers[2..$ - 1], " "), specifiers[$]};
  set_task_perms(player);
  try
    add_verb(object, {player, "rxd", name}, specifiers);
    player:tell("Added ", object, ":", name, " ", $join(specifiers, " "), ".");
  except error (E_PERM, E_INVARG)
    player:tell(error[2], ".");
  endtry

@verb @program any any any
  "The lines are read whatever is wrong with the command, so that pasted code is never taken for commands.";
  found = player:find_verb($trim(argstr), "@program OBJECT:VERB");
  player:tell(found ? "Type the code" | "Ignoring what you type", ". End with a line that holds only a period.");
  lines = {};
  while ((line = `read(player) ! E_INVARG => 0') != ".")
    if (typeof(line) != STR)
      return;
    endif
    lines = {@lines, line};
  endwhile
  if (!found)
    return player:tell("Verb not programmed.");
  endif
  set_task_perms(player);
  try
    errors = set_verb_code(@found, lines);
  except error (E_PERM, E_VERBNF, E_INVARG)
    errors = {error[2] + "."};
  endtry
  for line in (errors)
    player:tell(line);
  endfor
  player:tell(errors ? "Verb not programmed." | "Verb programmed.");

@verb @list any any any
  if (!(found = player:find_verb($trim(argstr), "@list OBJECT:VERB")))
    return;
  endif
  set_task_perms(player);
  try
    lines = verb_code(@found);
    player:tell(found[1], ":", verb_info(@found)[3], " ", $join(verb_args(@found), " "));
  except error (E_PERM, E_VERBNF)
    return player:tell(error[2], ".");
  endtry
  for number in [1..length(lines)]
    player:tell(number < 10 ? " " | "", number, ":  ", lines[number]);
  endfor

@verb @tasks none none none
  set_task_perms(player);
  tasks = queued_tasks();
  shown = min(length(tasks), 100);
  for task in (tasks[1..shown])
    {id, start, unused, ticks, owner, definer, name, line, @rest} = task;
    due = start < 0 || start - time() > 1000000000 ? "waiting" | tostr("in ", max(0, start - time()), " s");
    player:tell(id, "  ", due, "  ", definer, ":", name, " line ", line, "  ", `owner.name ! E_INVIND => owner');
  endfor
  player:tell(length(tasks), length(tasks) == 1 ? " task" | " tasks", shown < length(tasks) ? " in all." | ".");

@verb @kill any any any
  set_task_perms(player);
  if (argstr == "all")
    count = 0;
    for task in (queued_tasks())
      count = count + (`kill_task(task[1]) ! E_INVARG' == 0);
      if (ticks_left() < 100)
        suspend(0);
      endif
    endfor
    return player:tell("Killed ", count, ".");
  elseif (!match(argstr, "^[0-9]+$"))
    return player:tell("Usage: @kill TASK, or @kill all");
  endif
  try
    kill_task(toint(argstr));
    player:tell("Killed task ", argstr, ".");
  except (E_INVARG)
    player:tell("There is no task ", argstr, ".");
  except (E_PERM)
    player:tell("That task is not yours.");
  endtry

@verb @programmer any any any
  if (!player.wizard)
    player:tell("Only wizards can do that.");
  elseif (!valid(who = $find_player($trim(argstr))))
    player:tell("Usage: @programmer PLAYER");
  else
    who.programmer = 1;
    player:tell(who.name, " is now a programmer.");
    who:tell("You are now a programmer. Try \"help programming\".");
  endif

@verb @profile any any any
  if (!player.wizard)
    return player:tell("Only wizards can do that.");
  endif
  what = $trim(argstr);
  if (what == "start")
    profile_start();
    return player:tell("Profiling. Type \"@profile stop\" for the report.");
  elseif (what == "stop")
    profile_stop();
  elseif (match(what, "^[0-9]*$"))
    seconds = what ? min(toint(what), 3600) | 10;
    player:tell("Profiling for ", seconds, seconds == 1 ? " second." | " seconds.");
    profile_start();
    suspend(seconds);
    profile_stop();
  elseif (what != "report" && !index(what, ":"))
    return player:tell("Usage: @profile [SECONDS], @profile start|stop|report, or @profile #1:VERB");
  endif
  try
    lines = profile_report(index(what, ":") ? what | "text");
  except error (E_INVARG, E_VERBNF)
    lines = {error[2] + "."};
  endtry
  for line in (lines)
    notify(player, line);
  endfor

@verb @lag any any any
  if (!player.wizard)
    return player:tell("Only wizards can do that.");
  endif
  words = args;
  minutes = 1440;
  if (words && (span = match(words[$], "^%([0-9]+%)%([mhd]?%)$")))
    minutes = min(tofloat(substitute("%1", span)), 100000.0);
    minutes = toint(minutes) * {1, 60, 1440}[max(index("mhd", substitute("%2", span)), 1)];
    words = words[1..$ - 1];
  endif
  what = words ? words[1] | "";
  if (!minutes || length(words) > 1 || (what && what != "profile" && !index(what, ":")))
    return player:tell("Usage: @lag [TIME], @lag profile [TIME] or @lag #1:VERB [TIME], where TIME is like 10m, 2h or 3d");
  endif
  since = -60 * minutes;
  try
    lines = what ? recorded_profile(since, 0, what == "profile" ? "text" | what) | recorded_stalls(since, 0, "text");
  except (E_VERBNF)
    lines = {"That verb was not sampled in that time."};
  except (E_INVARG)
    lines = {"The recorder is off, or cannot be read; the server's log says if it cannot."};
  endtry
  for line in (lines)
    notify(player, line);
  endfor

@verb @shutdown none none none
  player.wizard ? shutdown() | player:tell("Only wizards can do that.");
