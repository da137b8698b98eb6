{user, child} = {create(#-1), create(this)};
child.owner = user;
add_property(this, "Fixed", 1, {player, "rw"});
add_property(this, "chowned", 2, {user, "c"});
{properties(this), properties(child)};  // => {{"Fixed", "chowned"}, {}}
{property_info(this, "chowned"), property_info(child, "chowned"), property_info(child, "fixed")};  // => {{#2, "c"}, {#5, "c"}, {#2, "rw"}}
child.owner = player;
property_info(child, "chowned");  // => {#5, "c"}
add_property(child, "FIXED", 0, {player, ""});  // => raises E_INVARG
add_property(this, "name", 0, {player, ""});  // => raises E_INVARG
add_property(this, "a", 0, {player, ""});  // => raises E_INVARG  // lambdamoo => 0
add_property(this, "odd", 0, {player, "x"});  // => raises E_INVARG
child.fixed = 5;
set_property_info(this, "fixed", {player, "", "renamed"});
{child.renamed, property_info(child, "renamed"), properties(this)[1]};  // => {5, {#2, "rw"}, "renamed"}
child.fixed;  // => raises E_PROPNF
set_property_info(child, "renamed", {player, "r", "again"});  // => raises E_INVARG
clear_property(this, "renamed");  // => raises E_INVARG
clear_property(child, "name");  // => raises E_PERM
delete_property(child, "renamed");  // => raises E_PROPNF
set_task_perms(user);
clear_property(child, "renamed");  // => 0  // lambdamoo => raises E_PERM
this.renamed;  // => raises E_PERM
{child.chowned = 3, is_clear_property(child, "chowned"), clear_property(child, "chowned"), child.chowned};  // => {3, 0, 0, 2}
set_property_info(child, "chowned", {player, "r"});  // => raises E_PERM
