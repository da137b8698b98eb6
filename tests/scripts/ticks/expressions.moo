{x, list} = {1, {1, {2}}};
this:cost("1;");  // => 5
this:cost("x = 1 + 2 * 3;");  // => 8
this:cost("{1, 2, @{3}};");  // => 7
this:cost("x = {1, {2}}; x[2][1] = 3;");  // => 11
this:cost("x = {1, 2}; x[1..$] = {};");  // => 8
this:cost("0 && 1 || !1;");  // => 8
this:cost("1 ? 2 | 3;");  // => 6
this:cost("2 ^ 3;");  // => 6
this:cost("`1 / 0 ! ANY';");  // => 8
this:cost("`1 / 0 ! E_DIV => 1';");  // => 8
this:cost("{a, ?b = 1, @c} = {1};");  // => 8
this:cost("#1.name = #1.name;");  // => 7
this:cost("length(\"a\");");  // => 7

@verb cost
before = ticks_left();
eval(args[1]);
return before - ticks_left();
