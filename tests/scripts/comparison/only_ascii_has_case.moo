// only: toaststunt
// Pairs that are two cases of one letter in UTF-8 or Latin-1, or that differ as the cases of an ASCII letter do.
for pair in ({{chr(208, 156), chr(208, 188)}, {chr(208, 160), chr(209, 128)}, {chr(195, 128), chr(195, 160)}, {chr(192), chr(224)}})
  {a, b} = pair;
  {a == b, a != b, a < b, a > b, a in {b}, a in b};  // => {0, 1, 1, 0, 0, 0} | {0, 1, 1, 0, 0, 0} | {0, 1, 1, 0, 0, 0} | {0, 1, 1, 0, 0, 0}
  {"word " + a + " word" == "WORD " + b + " WORD", a + "word" == a + "WORD"};  // => {0, 1} | {0, 1} | {0, 1} | {0, 1}
  {{a} == {b}, [1 -> a] == [1 -> b], [a -> 1] == [b -> 1], a in [1 -> b]};  // => {0, 0, 0, 0} | {0, 0, 0, 0} | {0, 0, 0, 0} | {0, 0, 0, 0}
  {length(setadd({a}, b)), length(setremove({a}, b)), is_member(a, {b}, 0), all_members(a, {b})};  // => {2, 1, 0, {}} | {2, 1, 0, {}} | {2, 1, 0, {}} | {2, 1, 0, {}}
  {length([a -> 1, b -> 2]), maphaskey([a -> 1], b), sort({b, a})[1] == a};  // => {2, 0, 1} | {2, 0, 1} | {2, 0, 1} | {2, 0, 1}
  {index(a, b), rindex(a, b), equal(strsub(a, b, ""), a), match(a, b), pcre_match(a, b)};  // => {0, 0, 1, {}, {}} | {0, 0, 1, {}, {}} | {0, 0, 1, {}, {}} | {0, 0, 1, {}, {}}
  thing = create(#-1);
  add_property(thing, a, 1, {player, "r"});
  add_verb(thing, {player, "rxd", a}, {"this", "none", "this"});
  {thing.(a), `thing.(b) ! ANY', `thing:(b)() ! ANY'};  // => {1, E_PROPNF, E_VERBNF} | {1, E_PROPNF, E_VERBNF} | {1, E_PROPNF, E_VERBNF} | {1, E_PROPNF, E_VERBNF}
endfor
