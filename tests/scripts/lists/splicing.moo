{some, none} = {{1, 2}, {}};
{@some, @none, 3, @some};  // => {1, 2, 3, 1, 2}
{@5};  // => raises E_TYPE
{1, @"a", 2};  // => raises E_TYPE
max(@some, 0);  // => 2
some + {3};  // => {1, 2, 3}  // lambdamoo => raises E_TYPE
some + 3;  // => {1, 2, 3}  // lambdamoo => raises E_TYPE
