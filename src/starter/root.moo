@object root "root class" flags=r,f
@property description rc ""

@method tell
  "Shows tostr(@args) to this object. Only players listen.";

@method describe_to
  {who} = args;
  who:tell(this.name);
  who:tell(this.description || "You see nothing special.");

@method announce
  "Tells args[1] to everything inside this object except the other arguments.";
  {text, @excluded} = args;
  for listener in (this.contents)
    if (!(listener in excluded))
      "One broken listener must not silence the room.";
      `listener:tell(text) ! ANY';
    endif
  endfor

@method accept
  return 0;
