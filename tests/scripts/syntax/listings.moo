this:list("x=1+2*3-(4-5);");  // => {{"x = 1 + 2 * 3 - (4 - 5);"}, {"x = (1 + (2 * 3)) - (4 - 5);"}}
this:list("(a^b)^c^-d;");  // => {{"(a ^ b) ^ c ^ -d;"}, {"(a ^ b) ^ (c ^ (-d));"}}
this:list("(a||b)&&!(c?d|e);");  // => {{"a || b && !(c ? d | e);"}, {"(a || b) && (!(c ? d | e));"}}
this:list("(a?b|c)?(d=e)|(f?g|h);");  // => {{"(a ? b | c) ? d = e | (f ? g | h);"}, {"(a ? b | c) ? d = e | (f ? g | h);"}}
this:list("#0.(\"a\").(\"if\"):(\"b c\")(@#0:d());");  // => {{"$a.(\"if\"):(\"b c\")(@$d());"}, {"$a.(\"if\"):(\"b c\")(@$d());"}}
this:list("(1).a;");  // => {{"1 .a;"}, {"1 .a;"}}
this:list("Name=NAME+PLAYER+TOSTR(e_div);");  // => {{"Name = Name + player + tostr(E_DIV);"}, {"Name = (Name + player) + tostr(E_DIV);"}}
this:list("{a,?b=1,@c}=`x!E_DIV,@y=>z';");  // => {{"{a, ?b = 1, @c} = `x ! E_DIV, @y => z';"}, {"{a, ?b = 1, @c} = `x ! E_DIV, @y => z';"}}
this:list("if(a)else if(b);else endif endif");  // => {{"if (a)", "else", "  if (b)", "  endif", "endif"}, {"if (a)", "else", "if (b)", "endif", "endif"}}
this:list("try while w(1)break w;endwhile except e(ANY)fork f(0)return;endfork endtry");  // => {{"try", "  while w (1)", "    break w;", "  endwhile", "except e (ANY)", "  fork f (0)", "    return;", "  endfork", "endtry"}, {"try", "while w (1)", "break w;", "endwhile", "except e (ANY)", "fork f (0)", "return;", "endfork", "endtry"}}

@verb list
set_verb_code(this, "scratch", args);
return {verb_code(this, "scratch"), verb_code(this, "scratch", 1, 0)};

@verb scratch
