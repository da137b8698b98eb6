# LambdaCore's arithmetic, dates and layout of tables.
@core lambdacore
@expect 203922
@verb main
total = 0;
names = {"north", "south", "east", "west", "up", "down", "in", "out"};
for i in [1..900]
  total = total + $math_utils:gcd(i * 12, 360) + $math_utils:is_prime(i * 7 + 1);
  total = total + $math_utils:XOR(i, 85) % 7 + $math_utils:combinations(10, i % 5);
  total = total + length($time_utils:dhms(i * 4001));
  total = total + length($string_utils:columnize(names, 3, 60)[1]);
  total = total + length($list_utils:flatten({names, {i, {names}}}));
  total = total + length($string_utils:english_ordinal(i));
endfor
return total;
