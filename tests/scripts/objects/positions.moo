// only: toaststunt
{a, b, c} = {create(#-1), create(#-1), create(#-1)};
a.last_move;  // => []
move(a, this);
move(b, this, 1);
move(c, this, 99);
this.contents;  // => {#6, #5, #7}
move(c, this, 2);
this.contents;  // => {#6, #7, #5}
move(c, this, -1);  // => raises E_INVARG
move(a, b);
{mapkeys(a.last_move), a.last_move["source"]};  // => {{"source", "time"}, #4}
{locations(a), locations(a, this), locations(a, b, 1)};  // => {{#6, #4}, {#6}, {}}
a.last_move = 0;  // => raises E_PERM
