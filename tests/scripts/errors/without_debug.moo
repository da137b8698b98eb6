this:quiet();  // => {E_DIV, E_VARNF, E_RANGE, E_PROPNF, E_VERBNF, E_ARGS, E_PERM, E_TYPE, E_ARGS}

@verb quiet rx
results = {1 / 0, unbound, {}[1], #1.absent, #1:absent(), length(), raise(E_PERM), {@1}, {a, b} = {1}};
for item in (5)
  return "the loop ran";
endfor
if (1 < "a")
  return "an error is true";
endif
return results;
