# Splitting and rewriting lines with index(), strsub() and match().
@expect 323502
@verb main
total = 0;
for i in [1..6000]
  line = tostr("put ", i, " gold coins in the Old Oak chest with %n and #", i % 97);
  line = strsub(strsub(line, "%n", "Sir Kay"), "old oak", "iron");
  words = {};
  while (space = index(line, " "))
    words = {@words, line[1..space - 1]};
    line = line[space + 1..$];
  endwhile
  if (found = match(line, "^#%([0-9]+%)$"))
    total = total + toint(substitute("%1", found));
  endif
  for word in (words)
    total = total + (word in {"with", "using", "at", "to", "in", "inside", "into", "on"});
  endfor
endfor
return total;
