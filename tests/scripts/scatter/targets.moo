this:spread();  // => raises E_ARGS
this:spread(1);  // => raises E_ARGS
this:spread(1, 2);  // => {1, "unchanged", 101, {}, 2}
this:spread(1, 2, 3);  // => {1, 2, 101, {}, 3}
this:spread(1, 2, 3, 4);  // => {1, 2, 3, {}, 4}
this:spread(1, 2, 3, 4, 5, 6);  // => {1, 2, 3, {4, 5}, 6}
{a, b} = {1, 2, 3};  // => raises E_ARGS
{a} = "a";  // => raises E_TYPE
{a, b} = {"x", "y"};  // => {"x", "y"}
{a, b} = {b, a};
{a, b};  // => {"y", "x"}

@verb spread
b = "unchanged";
{a, ?b, ?c = a + 100, @rest, z} = args;
return {a, b, c, rest, z};
