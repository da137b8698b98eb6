this:returns();  // => 1
this:overrides();  // => "swallowed"
this:raises();  // => raises E_DIV
for i in [1..3]
  try
    try
      if (i == 1)
        continue;
      endif
      break;
    finally
      {"inner", i};  // => {"inner", 1} | {"inner", 2}
    endtry
  finally
    {"outer", i};  // => {"outer", 1} | {"outer", 2}
  endtry
endfor

@verb returns
x = 1;
try
  return x;
finally
  x = 2;
endtry

@verb overrides
try
  1 / 0;
finally
  return "swallowed";
endtry

@verb raises
try
  1 / 0;
finally
  "cleaned up";  // => "cleaned up"
endtry
