{setadd({"a"}, "A"), setadd({1}, 2), setremove({1, 2, 1}, 1), setremove({1}, 3)};  // => {{"a"}, {1, 2}, {2, 1}, {1}}
{listappend({1, 2}, 9), listappend({1, 2}, 9, 1), listappend({1, 2}, 9, -5), listappend({1, 2}, 9, 99)};  // => {{1, 2, 9}, {1, 9, 2}, {9, 1, 2}, {1, 2, 9}}
{listinsert({1, 2}, 9), listinsert({1, 2}, 9, 2), listinsert({1, 2}, 9, 99)};  // => {{9, 1, 2}, {1, 9, 2}, {1, 2, 9}}
{listdelete({1, 2, 3}, 2), listset({1, 2}, 9, 2)};  // => {{1, 3}, {1, 9}}
listdelete({1}, 2);  // => raises E_RANGE
listset({1}, 9, 0);  // => raises E_RANGE
{is_member("A", {"a", "A"}), is_member(1, {})};  // => {2, 0}
is_member(1, "x");  // => raises E_INVARG  // lambdamoo => raises E_TYPE
