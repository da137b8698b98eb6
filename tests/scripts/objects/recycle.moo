add_property(#0, "calls", {}, {player, "r"});
room = create(this);
box = create(this);
coin = create(this);
child = create(box);
ward = create(#-1, box);
add_property(box, "lid", 1, {player, "r"});
move(box, room);
move(coin, box);
recycle(box);  // => 0
$calls;  // => {{#6, "recycle"}, {#6, "exitfunc", #7}, {#5, "exitfunc", #6}}
{valid(box), coin.location, room.contents, parent(child), children(this)};  // => {0, #-1, {}, #4, {#5, #7, #8}}
child.lid;  // => raises E_PROPNF
ward.owner;  // => #-1  // lambdamoo => #6
recycle(box);  // => raises E_INVARG
coin.name = "twice";
recycle(coin);  // => raises E_INVARG  // lambdamoo => 0
valid(coin);  // => 0
room.name = "broken";
recycle(room);  // => raises E_DIV
valid(room);  // => 0

@verb exitfunc
$calls = {@$calls, {this, verb, @args}};

@verb recycle
$calls = {@$calls, {this, verb, @args}};
if (this.name == "twice")
  this.name = "";
  recycle(this);
elseif (this.name == "broken")
  raise(E_DIV);
endif
