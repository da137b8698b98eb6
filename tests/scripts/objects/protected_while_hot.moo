// Built-ins that machine code does in line, and built-in properties, notice protection at once.
user = create(#-1);
calls = {"length(l)", "typeof(i)", "valid(this)", "toint(1.5)", "tofloat(i)", "abs(i)", "min(i, 2)", "max(i, 2)"};
calls = {@calls, "caller_perms()", "ticks_left()", "tostr(i)", "index(\"ab\", \"b\")", "strsub(\"a\", \"a\", \"b\")"};
calls = {@calls, "setadd(l, i)", "setremove(l, i)", "listappend(l, i)", "listinsert(l, i)", "listdelete(l, 1)"};
calls = {@calls, "listset(l, i, 1)", "sqrt(2.0)", "random(5)", "parent(this)", "is_player(this)", "length(args)"};
calls = {@calls, "this.name", "this.location", "this.owner", "this.contents", "this.wizard", "this.r"};
wrong = {};
for call in (calls)
  name = index(call, "this.") == 1 ? call[6..$] | call[1..index(call, "(") - 1];
  `add_property($server_options, "protect_" + name, 0, {player, "r"}) ! E_INVARG';
  loop = "l = {1}; refused = {}; for i in [1..60] try x = " + call + "; except (E_PERM) refused = {@refused, i};";
  loop = loop + " endtry (i == 40 || i == 42) && $protect(\"" + name + "\", i == 40); endfor return refused;";
  set_verb_code(this, "probe", {loop});
  set_verb_info(this, "probe", {user, "xd", "probe"});
  if (this:probe() != {41, 42})
    wrong = {@wrong, call};
  endif
endfor
wrong;  // => {}

@verb probe

@verb $protect
$server_options.("protect_" + args[1]) = args[2];
load_server_options();
