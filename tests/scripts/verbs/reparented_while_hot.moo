other = create(#-1);
add_verb(other, {player, "rxd", "answer"}, {"this", "none", "this"});
set_verb_code(other, "answer", {"return 100;"});
child = create(this);
total = 0;
for i in [1..300]
  total = total + `child:answer() ! E_VERBNF => 10000';
  if (i == 100)
    chparent(child, other);
  elseif (i == 200)
    set_verb_info(other, "answer", {player, "rd", "answer"});
  endif
endfor
total;  // => 1010100

@verb answer
return 1;
