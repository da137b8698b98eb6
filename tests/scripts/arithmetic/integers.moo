{a, b} = {7, 3};
a + b;  // => 10
b - a;  // => -4
a * b;  // => 21
a / b;  // => 2
-a / b;  // => -2
a % b;  // => 1
-a % b;  // => 2  // lambdamoo => -1
a % -b;  // => -2  // lambdamoo => 1
a / 0;  // => raises E_DIV
a % 0;  // => raises E_DIV
a + 1.0;  // => raises E_TYPE
a + "1";  // => raises E_TYPE
-"a";  // => raises E_TYPE
- -a;  // => 7
