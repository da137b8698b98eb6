"B" in {"a", "b"};  // => 2
is_member("B", {"a", "b"});  // => 0
1.0 in {1};  // => 0
{1} in {1, {1}};  // => 2
"b" in "abc";  // => 2  // lambdamoo => raises E_TYPE
1 in 1;  // => raises E_TYPE
