// The running call keeps its code, and the very next call gets the new.
total = 0;
for i in [1..3000]
  total = total + this:step(i);
endfor
total;  // => 1103999

@verb step
{i} = args;
if (i == 2000)
  set_verb_code(this, "step", {"return 1000;"});
  for j in [1..100]
    i = i + this:step(j);
  endfor
  return i;
endif
return 1;
