for item in ({"a", "b"})
  for i in [1..2]
    try
      try
        suspend(0);
        i == 1 && raise(E_INVARG);
        continue item;
      except (E_INVARG)
        suspend(0);
      endtry
    finally
      suspend(0);
      {item, i};  // => {"a", 1} | {"a", 2} | {"b", 1} | {"b", 2}
    endtry
  endfor
endfor
this:returns();  // => {"kept"}
this:raises();  // => raises E_RANGE
fork (0)
  fork (0)
    suspend(0);
    {"inner fork", item};  // => {"inner fork", "b"}
  endfork
  suspend(0);
  "outer fork";  // => "outer fork"
endfork
for i in [1..4]
  suspend(0);
endfor

@verb returns
try
  return {"kept"};
finally
  suspend(0);
endtry

@verb raises
try
  raise(E_RANGE);
finally
  suspend(0);
endtry
