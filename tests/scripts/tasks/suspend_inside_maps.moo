// only: toaststunt
for value, key in (["a" -> 1, "b" -> 2])
  suspend(0);
  [this:pause(key) -> this:pause(value), 0 -> this:pause(0)];  // => [0 -> 0, "a" -> 1] | [0 -> 0, "b" -> 2]
endfor
for letter in ("xy")
  this:pause(letter);  // => "x" | "y"
endfor
add_property(this, ":stored", {0}, {player, "r"});
holder = {new_waif()};
holder[1]["key"];  // => {0}
holder[1]["key"] = {5};  // => {5}
holder[1].stored;  // => {5}

@verb pause
suspend(0);
return args[1];

@verb :_index
suspend(0);
return this.stored;

@verb :_set_index
suspend(0);
this.stored = args[2];
return this;
