eval("suspend(0); return 1;");  // => {1, 1}
call_function("call_function", "eval", "suspend(0); return 2;");  // => {1, 2}
call_function("suspend", 0);  // => 0
child = create(this);
move(child, this);
child.location;  // => #4
recycle(child);
valid(child);  // => 0

@verb initialize
suspend(0);
{verb, this};  // => {"initialize", #5}

@verb accept
suspend(0);
return 1;

@verb enterfunc
suspend(0);
{verb, args};  // => {"enterfunc", {#5}}

@verb recycle
suspend(0);
{verb, this};  // => {"recycle", #5}

@verb exitfunc
suspend(0);
{verb, args};  // => {"exitfunc", {#5}}
