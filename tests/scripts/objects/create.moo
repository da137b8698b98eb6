create(#-1);  // => #5
{#5.name, #5.owner, #5.location, #5.contents, #5.r, #5.w, #5.f, parent(#5), max_object()};  // => {"", #2, #-1, {}, 0, 0, 0, #-1, #5}
create(#5, #-1).owner;  // => #6
children(#5);  // => {#6}
create(#99);  // => raises E_INVARG  // lambdamoo => raises E_PERM
create(#-1, #99).owner;  // => raises E_INVARG  // lambdamoo => #99
create("x");  // => raises E_TYPE
this.f = 1;
create(this).name;  // => "made with {}"
set_task_perms(#5);
create(#6);  // => raises E_PERM
create(this, player);  // => raises E_PERM
create(this).owner;  // => #5

@verb initialize
this.name = tostr("made with ", toliteral(args));
