// only: toaststunt stampede
// ToastStunt runs out of its 32 KiB of stack.
long = "a";
for i in [1..17]
  long = long + long;
endfor
pcre_match(long, "^(.|x)*$")[1]["1"]["position"];  // => {131072, 131072}
