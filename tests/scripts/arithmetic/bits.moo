// only: toaststunt
{a, b} = {12, 10};
a &. b;  // => 8
a |. b;  // => 14
a ^. b;  // => 6
~a;  // => -13
a << 2;  // => 48
-a >> 60;  // => 15
a << 64;  // => 0
a << 65;  // => raises E_INVARG
a << -1;  // => raises E_INVARG
a &. 1.0;  // => raises E_TYPE
1 |. 2 << 1 + 1;  // => 9
