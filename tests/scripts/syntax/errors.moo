eval("1 +;");  // => {0, {"Line 1:  syntax error"}}
eval("if (1)");  // => {0, {"Line 2:  syntax error"}}
eval("x = \"open;");  // => {0, {"Line 1:  Missing quote", "Line 1:  syntax error"}}
eval("1 = 2;");  // => {0, {"Line 1:  Illegal expression on left side of assignment."}}
eval("{1} = {@a, @b} = {};");  // => {0, {"Line 1:  More than one `@' target in scattering assignment.", "Line 1:  Scattering assignment targets must be simple variables."}}
eval("{} = 1;");  // => {0, {"Line 1:  Empty list in scattering assignment."}}
eval("$;");  // => {0, {"Line 1:  Illegal context for `$' expression."}}
eval("break;");  // => {0, {"Line 1:  No enclosing loop for `break' statement"}}
eval("while (1) fork (0) continue; endfork break other; endwhile");  // => {0, {"Line 1:  No enclosing loop for `continue' statement", "Line 1:  Invalid loop name in `break' statement: other"}}
eval("try except (ANY) except (E_DIV) endtry");  // => {0, {"Line 1:  Unreachable EXCEPT clause"}}
eval("no_such_function();");  // => {0, {"Line 1:  Unknown built-in function: no_such_function"}}
eval("#x;");  // => {0, {"Line 1:  Malformed object number"}}
eval("1e;");  // => {0, {"Line 1:  Malformed floating-point literal"}}
eval("1e999;");  // => {0, {"Line 1:  Floating-point literal out of range"}}
eval("/* open");  // => {0, {"Line 1:  End of program while in a comment"}}
eval("1 ? 2 | 3 ? 4 | 5;");  // => {0, {"Line 1:  syntax error"}}
eval("return [];");  // => {1, []}  // lambdamoo => {0, {"Line 1:  syntax error"}}
set_verb_code(this, "main", {"1;", "/* one", "two */", "1 1;"});  // => {"Line 3:  syntax error"}
