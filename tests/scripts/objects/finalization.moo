// only: toaststunt
// A sort on another thread would be interrupted when the world is reloaded.
set_thread_mode(0);
add_property(#0, "gone", {}, {player, "r"});
add_property(#0, "kept", 0, {player, "r"});
add_property(this, "link", 0, {player, "r"});
this:make("dropped");
new_waif();
$gone;  // => {}
this:settle();
sort($gone);  // => {"a waif", "dropped"}
{typeof($kept), valid($kept)};  // => {12, 0}
$gone = {};
{first, second} = {this:make("first"), this:make("second")};
first.link = ["next" -> {second}];
second.link = first;
first = 0;
this:settle();
$gone;  // => {}
second = 0;
this:settle();
sort($gone);  // => {"first", "second"}

@verb make
thing = create(this, 1);
thing.name = args[1];
return thing;

@verb settle
for turn in [1..3]
  run_gc();
  suspend(0);
endfor

@verb recycle
$gone = {@$gone, this.name};
$kept = this;

@verb :recycle
$gone = {@$gone, "a waif"};
