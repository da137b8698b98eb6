this:fibonacci(15);  // => 610
this:descend(1);  // => 48
this:endless();  // => raises E_MAXREC

@verb fibonacci
{n} = args;
return n < 2 ? n | this:fibonacci(n - 1) + this:fibonacci(n - 2);

@verb descend
return `this:descend(args[1] + 1) ! E_MAXREC => args[1]';

@verb endless
return this:endless();
