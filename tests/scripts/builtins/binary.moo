encode_binary("a~", 10, {255, {"b"}});  // => "a~7E~0A~FFb"
encode_binary(256);  // => raises E_INVARG
{decode_binary("ab~0a~09c"), decode_binary("a~00", 1)};  // => {{"ab", 10, "	c"}, {97, 0}}
decode_binary("~0");  // => raises E_INVARG
string_hash("abc");  // => "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD"  // lambdamoo => "900150983CD24FB0D6963F7D28E17F72"
binary_hash("~61bc") == string_hash("abc");  // => 1
value_hash({1, "a"}) == string_hash("{1, \"a\"}");  // => 1
