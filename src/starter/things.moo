@object thing "generic thing" parent=root flags=r,f

@method why_not_take
  "The reason why this cannot be picked up now, or an empty string.";
  return "";

@object ball "ball" parent=thing location=first_room flags=r,f
@set description "A scuffed leather ball. Try \"throw ball\"."
@property lands_at r 0

@method why_not_take
  return this.lands_at > time() ? "It is still in the air." | "";

@verb throw this none none
  room = player.location;
  if (reason = this:why_not_take())
    return player:tell(reason);
  elseif (!(this.location in {player, room}))
    return player:tell("It is out of your reach.");
  endif
  seconds = 3;
  move(this, room);
  this.lands_at = time() + seconds;
  player:tell("You throw the ", this.name, " high into the air.");
  room:announce(tostr(player.name, " throws the ", this.name, " high into the air."), player);
  "The fork belongs to the thrower, who can see it with @tasks.";
  set_task_perms(player);
  fork (seconds)
    room:announce(tostr("The ", this.name, " lands with a thud."));
  endfork
