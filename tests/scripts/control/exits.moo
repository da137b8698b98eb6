for i in [1..3]
  for j in [1..3]
    if (j == 2)
      continue i;
    elseif (i == 3)
      break i;
    endif
    {i, j};  // => {1, 1} | {2, 1}
  endfor
endfor
n = 3;
while remaining (n = n - 1)
  while (1)
    remaining;  // => 2 | 1
    continue remaining;
  endwhile
endwhile
remaining;  // => 0
