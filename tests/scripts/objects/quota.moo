owner = create(#-1);
add_property(owner, "ownership_quota", 1, {player, ""});
first = create(#-1, owner);
owner.ownership_quota;  // => 1  // lambdamoo => 0
valid(create(#-1, owner));  // => 1  // lambdamoo => raises E_QUOTA
recycle(first);
owner.ownership_quota;  // => 1
owner.ownership_quota = "not a number";
valid(create(#-1, owner));  // => 1
