@verb roll
$seed = ($seed * 1103515245 + 12345) % 2147483648;
return $seed / 65536 % args[1] + 1;

@verb pick
return args[1][this:roll(length(args[1]))];

@verb thing
return $things ? this:pick($things) | #-1;

@verb value
kind = this:roll(10);
if (kind == 1)
  text = tostr("text ", $seed);
  for i in [1..this:roll(10)]
    text = text + text;
  endfor
  return text;
elseif (kind == 2)
  return {this:pick($held), this:pick($held)};
elseif (kind == 3)
  return [$seed -> this:pick($held), "float" -> tofloat($seed) / 7.0];
elseif (kind == 4)
  return create(this:thing(), 1);
elseif (kind <= 6)
  class = this:thing();
  if (!respond_to(class, "new"))
    add_verb(class, {#2, "rxd", "new"}, {"this", "none", "this"});
    set_verb_code(class, "new", {"return new_waif();"});
  endif
  return class:new();
elseif (kind == 7)
  return this:pick({$seed, E_DIV, true, this:thing()});
endif
return this:pick($held);

@verb target
target = this:pick($held);
return typeof(target) in {ANON, WAIF} ? target | this:thing();

@verb name
return this:pick({"p", ":w", ":w"}) + tostr(this:roll(4));

@verb hold_in_task
"A restored fork has only the variables that its body names, so this verb has no others.";
value = args[1];
if (this:roll(2) == 1)
  fork (100000 + 10 * this:roll(1000))
    return value;
  endfork
else
  fork (0)
    return {value, suspend()};
  endfork
endif

@verb change
kind = this:roll(26);
thing = this:thing();
if (kind <= 2)
  $things = {@$things, create(thing)};
elseif (kind == 3)
  if (length($things) > 12)
    $things = setremove($things, thing);
    recycle(thing);
  endif
elseif (kind == 4)
  chparents(thing, setremove({this:thing(), this:thing()}[1..this:roll(2)], #-1));
elseif (kind == 5)
  move(thing, this:thing());
elseif (kind <= 7)
  add_property(thing, this:name(), this:value(), {this:thing(), this:pick({"r", "rc"})});
elseif (kind == 8)
  delete_property(thing, this:name());
elseif (kind == 9)
  set_property_info(thing, this:name(), {this:thing(), "rwc", this:name()});
elseif (kind == 10)
  clear_property(thing, this:name());
elseif (kind <= 15)
  target = this:target();
  for i in [1..4]
    name = tostr(typeof(target) == WAIF ? "w" | "p", i);
    `target.(name) = this:value() ! ANY';
  endfor
elseif (kind <= 19)
  value = this:value();
  if (value_bytes(value) < 100000)
    $held = {value, @$held[1..min($, 11)]};
  endif
elseif (kind == 20)
  this:target().owner = this:thing();
elseif (kind == 21)
  add_verb(thing, {#2, "rx", tostr("v", $seed)}, {"any", "at", "this"});
  set_verb_code(thing, length(verbs(thing)), {tostr("return ", $seed, ";")});
elseif (kind == 22)
  set_player_flag(thing, !is_player(thing));
  thing.name = tostr("thing ", $seed);
elseif (kind == 23)
  $things[thing in $things] = renumber(thing);
  reset_max_object();
elseif (kind == 24)
  this:hold_in_task(this:value());
elseif (kind == 25)
  kill_task(this:pick(queued_tasks())[1]);
else
  target = this:target();
  typeof(target) == ANON ? recycle(target) | delete_verb(target, 1);
endif

@verb churn
for i in [1..args[1]]
  if (ticks_left() > 10000)
    try
      this:change();
      $done = $done + 1;
    except (ANY)
    endtry
  endif
endfor
