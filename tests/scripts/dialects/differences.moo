// The rows of docs/dialects.md that an expression can show.
{-7 % 3, 7.5 % -2.0};  // => {2, -0.5}  // lambdamoo => {-1, 1.5}
-1 ^ -3;  // => 1  // lambdamoo => -1
{1} + 2;  // => {1, 2}  // lambdamoo => raises E_TYPE
"b" in "abc";  // => 2  // lambdamoo => raises E_TYPE
eval("r = {}; for c in (\"ab\") r = {@r, c}; endfor return r;");  // => {1, {"a", "b"}}  // lambdamoo => raises E_TYPE
eval("fork (0.0) endfork");  // => {1, 0}  // lambdamoo => raises E_TYPE
suspend(0.0);  // => 0  // lambdamoo => raises E_TYPE
{eval("return [];")[1], eval("return 1 << 1;")[1], eval("return {1}[^];")[1]};  // => {1, 1, 1}  // lambdamoo => {0, 0, 0}
eval("return E_FILE;");  // => {1, E_FILE}  // lambdamoo => raises E_VARNF
eval("return true;");  // => {1, true}  // lambdamoo => raises E_VARNF
toint(1e100);  // => -9223372036854775808  // lambdamoo => raises E_FLOAT
floatstr(1.5, 30);  // => "1.500000000000000000000"  // lambdamoo => "1.5000000000000000000"
string_hash("a")[1..8];  // => "CA978112"  // lambdamoo => "0CC175B9"
is_member(1, 2);  // => raises E_INVARG  // lambdamoo => raises E_TYPE
random(2, 2);  // => 2  // lambdamoo => raises E_ARGS
eval("return 1;", "return 2;");  // => {1, 1}  // lambdamoo => raises E_ARGS
{typeof(queue_info(player)), length(memory_usage())};  // => {10, 5}  // lambdamoo => {0, 0}
this.a;  // => 0  // lambdamoo => raises E_PROPNF
is_clear_property(1, "name");  // => raises E_INVARG  // lambdamoo => raises E_TYPE
this:failure("return #0.absent;");  // => {"Property not found: #0.absent", {#0, "absent"}}  // lambdamoo => {"Property not found", 0}
this:failure("return 1 + \"a\";");  // => {"Type mismatch (expected integer; got string)", {{0}, 2}}  // lambdamoo => {"Type mismatch", 0}
this:failure("return length();");  // => {"Incorrect number of arguments (expected 1; got 0)", 0}  // lambdamoo => {"Incorrect number of arguments", 0}
add_property(#0, "int_proto", this, {player, "r"});
(21):doubled();  // => 42  // lambdamoo => raises E_TYPE
set_task_perms(#1);
object_bytes(#99);  // => raises E_INVIND  // lambdamoo => raises E_PERM

@verb failure
try
  eval(args[1]);
except error (ANY)
  return error[2..3];
endtry

@verb doubled
return this * 2;
