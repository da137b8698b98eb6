// A subscript that is repeated must see every change made in between.
for round in [1..6]
  results = this:repeat({10, 20, 30}, {{1, 2}, {3, 4}}, 1);
endfor
results;  // => {10, 20, 20, 20, 3, 1, 3, 1, {20, 20, 10}}
this:repeat({1.5, 2.5, 3.5}, {{"a", "b"}, {"c", "d"}}, 2);  // => {2.5, 5.0, 3.5, 2.5, "ab", "a", "c", "a", {3.5, 5.0, 2.5}}
this:repeat({10}, {{1, 2}, {3, 4}}, 1);  // => raises E_RANGE

@verb repeat
{l, grid, i} = args;
a = l[i];
l[i] = l[i] + l[i];
b = l[i];
i = i + 1;
c = l[i];
l = {c, b, a};
d = l[i];
e = grid[1][1] + grid[1][2];
grid[1][2] = grid[1][1];
f = grid[1][2];
row = grid[2];
g = row[1];
row = grid[1];
h = row[1];
l[1] = l;
return {a, b, c, d, e, f, g, h, l[1]};
