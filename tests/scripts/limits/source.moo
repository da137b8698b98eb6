// only: stampede
this:verdict("(", "1", ")", 100000);  // => "Line 1:  Expression nested too deeply (max. 2500 operations)"
this:verdict("", "1", " + 1", 100000);  // => "Line 1:  Expression nested too deeply (max. 2500 operations)"
this:verdict("if (1) ", "1", "; endif", 100000);  // => "Line 1:  Statements nested too deeply (max. 1000)"
this:verdict("{" + this:repeat("-#1, ", 31), "1", "}", 2400);  // => "Line 1:  Program too large (max. 60000 variables and values in use at once)"

@verb verdict
{open, middle, close, depth} = args;
return set_verb_code(this, "scratch", {tostr(this:repeat(open, depth), middle, this:repeat(close, depth), ";")})[1];

@verb repeat
{text, count} = args;
half = count > 1 ? this:repeat(text, count / 2) | "";
return tostr(half, half, count % 2 ? text | "");

@verb scratch
