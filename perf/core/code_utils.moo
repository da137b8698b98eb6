# LambdaCore's programmer tools: parsing references and values, and searching verbs.
@core lambdacore
@expect 23100
@verb main
total = 0;
for i in [1..700]
  total = total + length($code_utils:parse_propref("$thing.description"));
  total = total + length($code_utils:parse_argspec("any", "in", "front", "of", "this")[1]);
  total = total + $code_utils:find_verb_named($room, "announce_all");
  total = total + length($string_utils:to_value("{1, \"two\", {#3, 4.5}, E_PERM}")[2]);
  total = total + length($string_utils:words("drop \"the big\" red ball on table"));
  total = total + $code_utils:verbname_match("l*ook exam*ine", "exami");
endfor
return total;
