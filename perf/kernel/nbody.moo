# Five bodies under gravity: floats in several lists, updated in place, and sqrt().
@expect {-31, -297}
@verb main
x = {0.0, 4.84, 8.34, 12.89, 15.37};
y = {0.0, -1.16, 4.12, -15.11, -25.91};
vx = {0.0, 0.606, -1.01, 1.08, 0.979};
vy = {0.0, 2.81, 1.82, 0.868, 0.594};
mass = {39.47, 0.037, 0.011, 0.0017, 0.002};
for step in [1..15000]
  for i in [1..5]
    for j in [i + 1..5]
      dx = x[i] - x[j];
      dy = y[i] - y[j];
      squared = dx * dx + dy * dy;
      pull = 0.01 / (squared * sqrt(squared));
      vx[i] = vx[i] - dx * mass[j] * pull;
      vy[i] = vy[i] - dy * mass[j] * pull;
      vx[j] = vx[j] + dx * mass[i] * pull;
      vy[j] = vy[j] + dy * mass[i] * pull;
    endfor
  endfor
  for i in [1..5]
    x[i] = x[i] + 0.01 * vx[i];
    y[i] = y[i] + 0.01 * vy[i];
  endfor
endfor
return {toint(x[2] * 10.0), toint(y[5] * 10.0)};
