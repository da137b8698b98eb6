for value in ({0, 1, -1, 0.0, 0.5, "", "0", {}, {0}, #1, E_PERM})
  !!value;  // => 0 | 1 | 1 | 0 | 1 | 0 | 1 | 0 | 1 | 0 | 0
endfor
0 || "" || "last";  // => "last"
1 && {} && raise(E_INVARG);  // => {}
1 || 0 && 0;  // => 0
0 ? raise(E_INVARG) | "no";  // => "no"
