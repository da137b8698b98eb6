# Dynamic programming over two strings, with min() of three.
@expect 6207
@verb main
a = "the troll swings his axe, but it misses by an inch and strikes the wall";
b = "a thief slips his stiletto past your guard and it misses the heart";
total = 0;
for round in [1..120]
  above = {};
  for j in [0..length(b)]
    above = {@above, j};
  endfor
  for i in [1..length(a)]
    row = above;
    row[1] = i;
    for j in [1..length(b)]
      row[j + 1] = min(above[j + 1] + 1, row[j] + 1, above[j] + (a[i] != b[j]));
    endfor
    above = row;
  endfor
  total = total + above[$];
  a = a[2..$] + a[1];
endfor
return total;
