{?a = (b = "set by a"), ?c = b} = {};
{a, b, c};  // => {"set by a", "set by a", "set by a"}
{?unbound} = {};
unbound;  // => raises E_VARNF
{?d = 1 / 0} = {};  // => raises E_DIV
{?e = z, z} = {"z comes first"};
e;  // => "z comes first"
