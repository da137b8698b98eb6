this:show(1, "a");  // => {#4, #4, #2, "show", {1, "a"}, ""}
dobjstr = "inherited";
this:("SHOW")();  // => {#4, #4, #2, "SHOW", {}, "inherited"}
{INT, NUM, FLOAT, OBJ, STR, LIST, ERR};  // => {0, 0, 9, 1, 2, 4, 3}
this:(1)();  // => raises E_TYPE
#-1:show();  // => raises E_INVIND

@verb show
return {this, caller, player, verb, args, dobjstr};
