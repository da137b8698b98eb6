// only: stampede
this:failure({{1, 2}, {3}});  // => {E_ARGS, 2}
this:failure({5});  // => {E_TYPE, 2}
this:failure(5);  // => {E_TYPE, 2}
this:failure({{1, 0}});  // => {E_DIV, 4}
verb_code(this, "failure")[2];  // => "  for {a, b}, key in (args[1])"
eval("for {} in ({}) endfor");  // => {0, {"Line 1:  syntax error"}}
eval("for {a[1]} in ({}) endfor");  // => {0, {"Line 1:  syntax error"}}
eval("for {a} in [1..2] endfor");  // => {0, {"Line 1:  syntax error"}}
eval("for {@a, @b} in ({}) endfor");  // => {0, {"Line 1:  More than one `@' target in scattering assignment."}}

@verb failure
try
  for {a, b}, key in (args[1])
    suspend(0);
    a / b;
  endfor
except e (ANY)
  return {e[1], e[4][1][6]};
endtry
