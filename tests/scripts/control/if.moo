for n in [0..3]
  if (n == 0)
    "zero";  // => "zero"
  elseif (n == 1)
    "one";  // => "one"
  elseif (n == 2)
  else
    "many";  // => "many"
  endif
endfor
