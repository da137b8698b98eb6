// Slices and range assignments reuse a value that nothing else holds. No other holder may see that.
for round in [1..6]
  results = this:edit(round);
endfor
for result in (results)
  result;  // => {3, 3, 4.0, "twice", 4.0, 6, "twice", 4.0, 6} | {1, "two", {3}, 4.0, 6, 6} | "bXe-XefbXe-Xef" | {"abcdef6"} | {"ab", {3, 6}} | {1, 2, 3, 6} | {E_RANGE, E_RANGE, E_TYPE}
endfor

@verb edit
l = {1, "two", {3}, 4.0, args[1], 6};
copy = l;
l = l[2..$];
l = l[2..$];
l[1..1] = l[1];
l[$..$] = {};
l[3..1] = {"twice"};
l[2..2] = l;
s = "abcdef" + tostr(args[1]);
kept = {s};
s = s[2..$];
s = s[1..$ - 1];
s[2..3] = "X";
s[4..1] = "-";
s[1..0] = s;
`add_property(this, "queue", 0, {player, "r"}) ! E_INVARG';
this.queue = {"a" + s, {1, 2, 3, args[1]}, 3, 4};
before = this.queue[2];
this.queue[2][1..2] = {"x"};
this.queue[2] = this.queue[2][2..$];
this.queue[1][3..$] = "";
this.queue[$..$] = {};
this.queue = this.queue[1..2];
failures = {`this.queue[4..9] = {} ! ANY', `l = l[0..2] ! ANY', `s[2..3] = {} ! ANY'};
try
  this.queue = this.queue[2..3];
except (E_RANGE)
  try
    this.queue[2][9..9] = {};
  except (E_RANGE)
    return {l, copy, s, kept, this.queue, before, failures};
  endtry
endtry
