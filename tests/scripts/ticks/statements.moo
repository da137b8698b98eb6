this:cost("if (0) elseif (0) else endif");  // => 7
this:cost("for i in [1..10] endfor");  // => 16
this:cost("for i in ({1, 2, 3}) continue; endfor");  // => 13
this:cost("while (1) break; endwhile");  // => 7
this:cost("n = 3; while name (n = n - 1) endwhile");  // => 15
this:cost("try 1 / 0; except e (E_TYPE) except (ANY) endtry");  // => 8
this:cost("try return; finally endtry");  // => 6
this:cost("fork id (0) endfork");  // => 6

@verb cost
before = ticks_left();
eval(args[1]);
return before - ticks_left();
