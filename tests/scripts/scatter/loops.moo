// only: stampede
b = "unchanged";
for {a, ?b, ?c = a * 2, @rest} in ({{1}, {2, 3}, {4}, {5, 6, 7, 8}})
  {a, b, c, rest};  // => {1, "unchanged", 2, {}} | {2, 3, 4, {}} | {4, 3, 8, {}} | {5, 6, 7, {8}}
endfor
pairs = {{"a", 1}, {"b", 2}};
for {name, number}, key in (pairs)
  pairs = {};
  {key, name, number};  // => {1, "a", 1} | {2, "b", 2}
  key = 100;
  suspend(0);
endfor
for {row}, outer in ({{{{1}, {2}}}, {{{3}}}, {{{4}}}})
  for {cell}, inner in (row)
    {outer, inner, cell};  // => {1, 1, 1} | {2, 1, 3}
    if (outer == 1)
      continue outer;
    endif
    break row;
  endfor
endfor
