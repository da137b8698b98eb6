// Lines are those of the listing, whatever the layout of the source.
try
  this:crowded();
except e (ANY)
  e[4][1][6];  // => 5
endtry

@verb crowded
if (0) 1; else endif ; ; if (0) elseif (
{}[1]) endif
