// Verbs this small are compiled into their callers, which nothing may notice.
for i in [1..300]
  frames = this:middle("frames");
  trace = this:caught(i < 299);
  perms = this:middle("perms");
  dropped = this:middle("drop");
  late = i > 297 && this:middle("sleep");
endfor
frames;  // => {{{#4, "middle", #2, #4, #2, 2}, {#4, "main", #2, #4, #2, 2}}, #2}
trace;  // => {{#4, "divide", #2, #4, #2, 2}, {#4, "ratio", #2, #4, #2, 1}, {#4, "caught", #2, #4, #2, 2}}
perms;  // => {{#2, #4, "perms", {}}, #2}
dropped;  // => {{{#1, #4, "perms", {}}, E_PERM}, #2}
late;  // => {{"held sleep", {#4, "middle", #2, #4, #2, 2}}, #2}
for i in [1..300]
  deepest = `this:down(i / 3) ! E_MAXREC => deepest';
endfor
deepest;  // => 47

@verb middle
"Line 1.";
result = this:(args[1])();
return {result, this:perms()[1]};

@verb frames
return callers(1)[1..2];

@verb perms
return {caller_perms(), caller, verb, args};

@verb drop
set_task_perms(#1);
return {this:perms(), `#0.name = "mine" ! E_PERM'};

@verb sleep
before = tostr("held ", verb);
suspend(0);
return {before, callers(1)[1]};

@verb caught
try
  return this:ratio(@args);
except e (E_DIV)
  return e[4][1..3];
endtry

@verb ratio
return 1 + this:divide(6, args[1]);

@verb divide
{a, b} = args;
return a / b;

@verb down
{n} = args;
return n ? 1 + this:down(n - 1) | 0;
