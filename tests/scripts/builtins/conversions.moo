{toint("12"), toint(" -12 "), toint("12x"), toint("1.9"), toint("1e3"), toint(".5"), toint("0x10"), toint("")};  // => {12, -12, 0, 1, 1000, 0, 0, 0}
{toint(-2.9), toint(#5), toint(E_PERM)};  // => {-2, 5, 3}
toint({});  // => raises E_TYPE
toint(1e30);  // => -9223372036854775808  // lambdamoo => raises E_FLOAT
{toobj("#12"), toobj(" #-1"), toobj("12"), toobj("1.5"), toobj("x"), toobj(2.5)};  // => {#12, #-1, #12, #0, #0, #2}
{tofloat("1.5"), tofloat(" -2e2 "), tofloat("--3"), tofloat("0x1.8p1"), tofloat(#2)};  // => {1.5, -200.0, 3.0, 3.0, 2.0}
tofloat("1.5x");  // => raises E_INVARG
tofloat("inf");  // => raises E_INVARG
tofloat("1e999");  // => raises E_INVARG
{typeof(1), typeof(#1), typeof(""), typeof(E_NONE), typeof({}), typeof(1.0)};  // => {0, 1, 2, 3, 4, 9}
{equal("a", "A"), equal({"a"}, {"a"}), equal(1, 1.0)};  // => {0, 1, 0}
length(1);  // => raises E_TYPE
{value_bytes(1), value_bytes(1.0), value_bytes("abc"), value_bytes({1, {"a"}})};  // => {16, 24, 20, 98}
function_info("INDEX");  // => {"index", 2, 4, {2, 2, -1, 0}}  // lambdamoo => {"index", 2, 3, {2, 2, -1}}
function_info("min");  // => {"min", 1, -1, {-2}}
function_info("no_such");  // => raises E_INVARG
