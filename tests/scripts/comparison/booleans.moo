// only: toaststunt
{true, false, typeof(true) == BOOL};  // => {true, false, 1}
true == 1;  // => 1
false == 0;  // => 1
true == 2;  // => 0
!false;  // => 1
true + 1;  // => raises E_TYPE
1 in {true};  // => 1
true = 5;
true;  // => 5
