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

@verb items
items = {};
for i in [1..this:pick({1, 1, 3, 150})]
  items = {@items, i % 50 == 1 && value_bytes(value = this:value()) < 3000 ? value | this:roll(1000)};
endfor
return items;

@verb spliced
{whole, middle} = args;
start = this:roll(length(whole) + 1);
whole[start..min($, start - 1 + this:pick({0, 0, 1, 2, length(whole) > 400 ? 300 | 9}))] = middle;
return whole;

@verb change_bulk
kind = this:roll(9);
if (kind <= 2)
  $bulk[1] = this:spliced($bulk[1], this:items());
elseif (kind <= 4)
  for item in (this:items())
    key = this:pick({this:roll(300), tostr("key ", this:roll(100)), this:pick($held)});
    key = typeof(key) in {LIST, MAP} ? this:roll(2) == 1 | key;
    $bulk[2][key] = item;
    $bulk[2] = `mapdelete($bulk[2], this:roll(300)) ! ANY => $bulk[2]';
  endfor
  for i in [1..this:roll(3)]
    $bulk[2] = `mapdelete($bulk[2], mapkeys($bulk[2])[$ + 1 - this:roll(20)]) ! ANY => $bulk[2]';
  endfor
elseif (kind == 5)
  $bulk[3] = this:spliced($bulk[3], toliteral({$seed, this:roll(9), $things, $things}) + $bulk[3][1..min($, 1500)]);
elseif (kind == 6)
  row = this:roll(2);
  $bulk[4][row] = this:spliced($bulk[4][row], this:items());
elseif (kind == 7)
  "An old version lives on beside its successors.";
  value = this:pick($bulk);
  this:roll(2) == 1 ? this:hold_in_task(value) | ($bulk[4][this:roll(2)] = $bulk[1]);
elseif (kind == 8 && this:roll(6) == 1)
  thing = $things[1];
  for i in [1..this:roll(2) * 200]
    name = tostr("many", this:roll(500));
    if (this:roll(5) == 1)
      `delete_property(thing, name) ! ANY';
    else
      `add_property(thing, name, i, {#2, "r"}) ! ANY';
    endif
  endfor
else
  thing = $things[1];
  for i in [1..this:roll(6)]
    this:roll(3) == 1 ? `delete_verb(thing, this:roll(20)) ! ANY' | add_verb(thing, {#2, "r", tostr("v", $seed)}, {"any", "any", "any"});
  endfor
endif

@verb change
kind = this:roll(33);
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
elseif (kind > 27)
  this:change_bulk();
elseif (kind == 27)
  set_property_info(thing, this:name(), {this:thing(), this:pick({"r", "rc", "w"})});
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
