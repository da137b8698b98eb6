add_property(this, "size", 1, {player, "r"});
child = create(this);
child.size;  // => 1
this.size = 2;
{child.size, is_clear_property(child, "size")};  // => {2, 1}
child.size = 3;  // => 3
{this.size, child.("SIZE")};  // => {2, 3}
child.absent;  // => raises E_PROPNF
child.absent = 1;  // => raises E_PROPNF
child.(1);  // => raises E_TYPE
"text".size;  // => raises E_TYPE
child.name = 5;  // => raises E_TYPE
child.contents = {};  // => raises E_PERM
