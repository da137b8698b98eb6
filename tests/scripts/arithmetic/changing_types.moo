// One hot operation meets each type in turn.
for pair in ({{1, 2}, {3, 4}, {5, 6}, {7, 8}, {1.5, 2.5}, {"a", "b"}, {1, 2.0}, {#1, #2}, {9, 10}})
  this:add(@pair);  // => 3 | 7 | 11 | 15 | 4.0 | "ab" | raises E_TYPE | raises E_TYPE | 19
endfor

@verb add
{a, b} = args;
return a + b;
