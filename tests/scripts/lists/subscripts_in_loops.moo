// A subscript that is checked before its loop must still fail on the turn that reaches it, and no sooner.
for round in [1..300]
  usual = this:scale({1, 2, 3}, {10, 20}, 2, 1, 3);
endfor
usual;  // => {{20, 40, 60}, {1, 2, 3}}
this:scale({1, 2, 3}, {10, 20}, 2, 1, 4);  // => {E_RANGE, 4, {20, 40, 60}, {1, 2, 3}}
this:scale({1, 2, 3}, {10, 20}, 2, 0, 3);  // => {E_RANGE, 0, {1, 2, 3}, {1, 2, 3}}
this:scale({1, 2, 3}, {10, 20}, 3, 1, 3);  // => {E_RANGE, 1, {1, 2, 3}, {1, 2, 3}}
this:scale({1, 2, 3}, {10, 20}, 3, 3, 1);  // => {{1, 2, 3}, {1, 2, 3}}
this:scale({1, 2.5, 3}, {10, 20}, 2, 1, 3);  // => {E_TYPE, 2, {20, 2.5, 3}, {1, 2.5, 3}}
this:scale({1.5, 2.5}, {10, 2.0}, 2, 1, 2);  // => {{3.0, 5.0}, {1.5, 2.5}}
this:scale({1, 2, 3}, 7, 2, 1, 0);  // => {{1, 2, 3}, {1, 2, 3}}
for round in [1..300]
  usual = this:shrink({1, 2, 3, 4}, 9);
endfor
usual;  // => 10
this:shrink({1, 2, 3, 4}, 2);  // => 203

@verb scale
{items, factors, which, first, last} = args;
original = items;
try
  for i in [first..last]
    items[i] = items[i] * factors[which];
  endfor
except e (ANY)
  return {e[1], i, items, original};
endtry
return {items, original};

@verb shrink
{items, when} = args;
total = 0;
for i in [1..length(items)]
  total = total + `items[i] ! E_RANGE => 100';
  if (i == when)
    items = items[1..i];
  endif
endfor
return total;
