x = {1};
fork id (0)
  {x, id == task_id()};  // => {{1}, 1}
  x = "the child's own";
endfork
x[1] = 2;
"the parent goes on first";  // => "the parent goes on first"
suspend(0);
x;  // => {2}
this:fork_after("soon");  // => raises E_TYPE
this:fork_after(-1);  // => raises E_INVARG

@verb fork_after
fork (args[1])
endfork
