# Parallel lists and sets held in properties, as cores without maps keep their tables.
@expect {{3072, {39325, 39338, 39352, 39619, 39871}}, 40}
@verb setup
for name in ({"names", "rows", "active"})
  add_property(this, name, {}, {player, "r"});
endfor
@verb main
this.names = this.rows = this.active = {};
seed = 17;
for i in [1..40000]
  seed = (seed * 1103 + 12345) % 65521;
  name = tostr("Account", seed % 80);
  if (!(at = name in this.names))
    this.names = {@this.names, name};
    this.rows = {@this.rows, {0, {}}};
    at = length(this.names);
  endif
  this.rows[at][1] = this.rows[at][1] + seed % 10;
  recent = this.rows[at][2];
  this.rows[at][2] = {@recent[max(1, $ - 3)..$], i};
  this.active = seed % 2 ? setadd(this.active, at) | setremove(this.active, at);
endfor
return {this.rows[1], length(this.active)};
