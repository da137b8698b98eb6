// only: toaststunt
for point in ({{0.3}, {-7.6}, {1.3, -2.4}, {300.1, 0.7}, {0.2, 5.5, -1.1}, {9.9, 0.1, -3.3, 0.45}})
  floatstr(simplex_noise(point), 10);  // => "0.3996106643" | "-0.0508761600" | "-0.1113292014" | "-0.7469648641" | "-0.2480953805" | "-0.0064522836"
endfor
simplex_noise({});  // => E_TYPE
simplex_noise({1});  // => raises E_TYPE
