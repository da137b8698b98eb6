"Makes a character like `original` but called `name`, in code that every server compiles.";
"An object that owns itself is charged to nobody's quota.";
clone = create(`call_function("parents", original) ! E_INVARG => parent(original)', #-1);
for property in (properties(original))
  ticks_left() < 4000 && suspend(0);
  info = property_info(original, property);
  add_property(clone, property, 0, {info[1] == original ? clone | info[1], info[2]});
endfor
definers = {original};
while (valid(ancestor = parent(definers[$])))
  definers = {@definers, ancestor};
endwhile
for definer in ({original, @`call_function("ancestors", original) ! E_INVARG => definers[2..$]'})
  for property in (properties(definer))
    ticks_left() < 4000 && suspend(0);
    if (!is_clear_property(original, property))
      value = original.(property);
      if (value == original)
        value = clone;
      elseif (typeof(value) == LIST && (place = original in value))
        value[place] = clone;
      endif
      clone.(property) = value;
    endif
  endfor
endfor
for number in [1..length(verbs(original))]
  ticks_left() < 4000 && suspend(0);
  info = verb_info(original, number);
  add_verb(clone, {info[1] == original ? clone | info[1], @info[2..3]}, verb_args(original, number));
  set_verb_code(clone, length(verbs(clone)), verb_code(original, number));
endfor
for flag in ({"programmer", "wizard", "r", "w", "f"})
  original.(flag) && (clone.(flag) = 1);
endfor
clone.name = name;
`clone.aliases = {name} ! E_PROPNF';
set_player_flag(clone, 1);
`$player_db:insert(name, clone) ! ANY';
`move(clone, original.location) ! ANY';
return clone;
