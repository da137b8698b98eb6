// Calls, inherited calls and pass() must all see a verb's definer under its new number.
{gap, mover} = {create(#-1), create(#-1)};
{heir, passer} = {create(mover), create(mover)};
add_verb(mover, {player, "rxd", "wh*ere definer"}, {"this", "none", "this"});
set_verb_code(mover, 1, {"return $place();"});
add_verb(passer, {player, "rxd", "where"}, {"this", "none", "this"});
set_verb_code(passer, 1, {"return pass();"});
recycle(gap);
seen = {};
for i in [1..400]
  seen = setadd(seen, {mover:definer(), heir:wh(), passer:where(), `#6:where() ! E_INVIND'});
  if (i == 200)
    mover = renumber(mover);
  endif
endfor
seen;  // => {{#6, #6, #6, #6}, {#5, #5, #5, E_INVIND}}

@verb $place
return callers()[1][4];
