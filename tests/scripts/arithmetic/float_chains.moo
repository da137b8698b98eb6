// Assignments before the one that overflows have happened once, and those after it have not.
this:grow(1.5, 2.0);  // => {E_FLOAT, 9, 1025.0, 2.0770611040333e+180, 2.0770611040333e+180, 0.0, 8.98846567431158e+307}
this:grow(1.0, 1e3);  // => {E_FLOAT, 9, 105.0, 1.0, 1.0, 0.0, 1.001001001001e+306}
this:grow(1e-3, 1.0);  // => {E_FLOAT, 11, 104.0, 1e-309, 1e-309, 102.0, 103.0}

@verb grow
{rate, spin} = args;
turns = size = 1.0;
copy = lost = last = 0.0;
try
  for i in [1..3000]
    turns = turns + 1.0;
    size = size * rate;
    copy = size;
    lost = last * spin;
    last = lost + 1.0;
    lost = 1.0 / size;
    lost = 0.0;
  endfor
except error (ANY)
  return {error[1], error[4][1][6], turns, size, copy, lost, last};
endtry
