try
  this:fail();
except (E_TYPE)
  "wrong arm";  // => 
except e (E_INVARG, E_PERM)
  e[1..3];  // => {E_PERM, "Not you", {1}}
  e[4][1];  // => {#4, "fail", #2, #4, #2, 2}
  length(e[4]);  // => 2
endtry

@verb fail
"The next line is line 2.";
raise(E_PERM, "Not you", {1});
