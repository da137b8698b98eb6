# A search tree whose nodes are objects: recursion through properties.
@expect 423
@verb setup
for name in ({"key", "left", "right", "hits"})
  add_property(this, name, #-1, {player, "rc"});
endfor
nodes = {};
for i in [1..1000]
  nodes = {@nodes, create(this)};
endfor
add_property(this, "nodes", nodes, {player, "r"});
@verb main
total = 0;
seed = 1;
for round in [1..20]
  root = this.nodes[1];
  for node in (this.nodes)
    seed = (seed * 1103 + 12345) % 65521;
    node.key = seed;
    node.left = node.right = #-1;
    node != root && root:insert(node);
  endfor
  total = total + root:height();
endfor
return total;
@verb insert
{node} = args;
if (node.key < this.key)
  valid(this.left) ? this.left:insert(node) | (this.left = node);
else
  valid(this.right) ? this.right:insert(node) | (this.right = node);
endif
@verb height
return 1 + max(valid(this.left) ? this.left:height() | 0, valid(this.right) ? this.right:height() | 0);
