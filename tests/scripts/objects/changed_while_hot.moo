add_property(this, "size", 1, {player, "r"});
{child, stranger} = {create(this), create(#-1)};
total = 0;
for i in [1..400]
  total = total + `this:size_as(child, stranger) ! E_PERM, E_PROPNF => 10000';
  if (i == 100)
    child.size = 100;
  elseif (i == 200)
    set_property_info(child, "size", {player, ""});
  elseif (i == 300)
    delete_property(this, "size");
  endif
endfor
total;  // => 2010100

@verb size_as
set_task_perms(args[2]);
return args[1].size;
