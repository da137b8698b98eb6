# Conway's Life on a torus: nested lists, read and written by two indexes.
@expect 6424
@verb main
n = 32;
seed = 5;
grid = {};
for i in [1..n]
  row = {};
  for j in [1..n]
    seed = (seed * 1103 + 12345) % 65521;
    row = {@row, seed % 3 == 0};
  endfor
  grid = {@grid, row};
endfor
born = 0;
for generation in [1..150]
  next = grid;
  for i in [1..n]
    up = (i + n - 2) % n + 1;
    down = i % n + 1;
    for j in [1..n]
      left = (j + n - 2) % n + 1;
      right = j % n + 1;
      around = grid[up][left] + grid[up][j] + grid[up][right] + grid[i][left] + grid[i][right];
      around = around + grid[down][left] + grid[down][j] + grid[down][right];
      next[i][j] = around == 3 || (around == 2 && grid[i][j]);
      born = born + (next[i][j] > grid[i][j]);
    endfor
  endfor
  grid = next;
endfor
return born;
