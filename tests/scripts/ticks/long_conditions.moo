for operator in ({" && ", " || "})
  for first in ({"0", "1"})
    condition = first;
    for i in [1..120]
      condition = condition + operator + (i % 70 ? first | "!" + first);
    endfor
    {this:cost("if (" + condition + ") endif"), this:cost("if (!(" + condition + ")) endif")};  // => {126, 127} | {127, 128} | {127, 128} | {126, 127}
  endfor
endfor

@verb cost
before = ticks_left();
eval(args[1]);
return before - ticks_left();
