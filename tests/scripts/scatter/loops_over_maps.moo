// only: toaststunt stampede
for {x, ?y = 0}, name in (["near" -> {1}, "far" -> {8, 9}])
  {name, x, y};  // => {"far", 8, 9} | {"near", 1, 0}
  suspend(0);
endfor
