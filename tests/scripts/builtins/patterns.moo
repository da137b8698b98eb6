this:find("foo bar", "%(o+%) %(B%)");  // => {2, 5, {2, 3}, {5, 5}}
match("foo", "O", 1);  // => {}
this:find("one two", "%<t%w*%>");  // => {5, 7, {0, -1}, {0, -1}}
this:find("abab", "^%(ab%)%1$");  // => {1, 4, {1, 2}, {0, -1}}
this:find("a-]", "[]-]+");  // => {2, 3, {0, -1}, {0, -1}}
this:find("xaab", "%(a%|aa%)b");  // => {2, 4, {2, 3}, {0, -1}}
this:find("ababc", "%(ab%)+c");  // => {1, 5, {3, 4}, {0, -1}}
this:find("a.b", "[^a-z]");  // => {2, 2, {0, -1}, {0, -1}}
rmatch("foo boo", "o+")[1..2];  // => {7, 7}
// What the old servers do, rather than what their manual says.
this:find("ac", "%(a%)b%|ac");  // => {1, 2, {1, 1}, {0, -1}}
this:find("foo bar", "f.*%<");  // => {}
this:find("ab c", "%B");  // => {3, 2, {0, -1}, {0, -1}}
rmatch("abc", "$");  // => {}
match("aaa", "%(a*%)*");  // => raises E_QUOTA
for bad in ({"*a", "a^", "a$b", "%(a", "a%)", "[a", "a%"})
  match("a", bad);  // => raises E_INVARG | raises E_INVARG | raises E_INVARG | raises E_INVARG | raises E_INVARG | raises E_INVARG | raises E_INVARG
endfor
found = match("John Smith", "%(%w+%) %(%w+%)");
substitute("%2, %1%3 (%0) 100%%", found);  // => "Smith, John (John Smith) 100%"
substitute("%x", found);  // => raises E_INVARG
substitute("%1", {1, 99, found[3], "short"});  // => raises E_INVARG

@verb find
found = match(@args);
return found && {found[1], found[2], @found[3][1..2]};
