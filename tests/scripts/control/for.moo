for i in [1..3]
  i;  // => 1 | 2 | 3
  i = 10;
endfor
for o in [#1..#2]
  o;  // => #1 | #2
endfor
for never in [2..1]
endfor
never;  // => raises E_VARNF
list = {1, 2};
for item in (list)
  list = {@list, item};
endfor
list;  // => {1, 2, 1, 2}
this:over(1, 2.0);  // => raises E_TYPE
this:through(5);  // => raises E_TYPE

@verb over
for i in [args[1]..args[2]]
endfor

@verb through
for item in (args[1])
endfor
