{total, text, ratio} = {0, "", 1.0};
for i in [1..2000]
  total = total + i;
  ratio = ratio + 0.5;
  if (i % 500 == 0)
    text = text + tostr(suspend(0), i);
  endif
endfor
{total, text, ratio};  // => {2001000, "0500010000150002000", 1001.0}
