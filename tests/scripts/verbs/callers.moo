this:outer();  // => {1, {{#-1, "", #2, #-1, #2, 1}, {#-1, "eval", #-1, #-1, #2, 2}, {#4, "outer", #2, #4, #2, 2}, {#4, "main", #2, #4, #2, 1}}}

@verb outer
"Line 1.";
return eval(tostr("return ", this, ":inner();"));

@verb inner
return callers(1)[1..4];
