thing = create(#-1);
add_verb(thing, {player, "DX", "  l*ook ex*amine any*"}, {"Any", "on top of", "this"});  // => 1
{verbs(thing), verb_info(thing, "exa"), verb_args(thing, 1), verb_code(thing, 1)};  // => {{"l*ook ex*amine any*"}, {#2, "xd", "l*ook ex*amine any*"}, {"any", "on top of/on/onto/upon", "this"}, {}}
{thing:l(), thing:LOO()};  // => {0, 0}
thing:anything();  // => 0
thing:e();  // => raises E_VERBNF
thing:looks();  // => raises E_VERBNF
verb_info(thing, verbs(thing)[1])[2];  // => "xd"
verb_info(thing, "l*ook ex*amine any*");  // => raises E_VERBNF
verb_info(thing, 0);  // => raises E_INVARG
verb_info(thing, 2);  // => raises E_VERBNF
verb_info(thing, "0");  // => raises E_VERBNF
add_property($server_options, "support_numeric_verbname_strings", 1, {player, "r"});
verb_info(thing, "0")[2];  // => "xd"
for preposition in ({"off of", "at/to", "#3", "14", "15", "in front", ""})
  {set_verb_args(thing, 1, {"none", preposition, "none"}), verb_args(thing, 1)[2]}[2];  // => "off/off of" | "at/to" | "in/inside/into" | "off/off of" | raises E_INVARG | raises E_INVARG | raises E_INVARG
endfor
set_verb_code(thing, 1, {"if (1) return (1+2)*x; endif"});  // => {}
{verb_code(thing, 1), verb_code(thing, 1, 1, 0)};  // => {{"if (1)", "  return (1 + 2) * x;", "endif"}, {"if (1)", "return (1 + 2) * x;", "endif"}}
set_verb_code(thing, 1, {"return;", "1 +;"});  // => {"Line 2:  syntax error"}
object_bytes(thing);  // => 670  // lambdamoo => 512
set_verb_info(thing, 1, {player, "r", " "});  // => raises E_INVARG
set_verb_info(thing, 1, {player, "r", "look"});
thing:look();  // => raises E_VERBNF
delete_verb(thing, "look");
verbs(thing);  // => {}
