@verb found
$coin = create(#-1);
class = create(#-1);
add_property(class, ":balance", 1000, {#2, "r"});
add_property(class, "purse", 0, {#2, "r"});
add_verb(class, {#2, "rxd", "new"}, {"this", "none", "this"});
set_verb_code(class, "new", {"return new_waif();"});
for i in [1..20]
  account = create(class);
  account.purse = class:new();
  $accounts = {@$accounts, account};
endfor

@verb server_started
$open = 0;

@verb open
$open = 1;
for i in [1..8]
  fork (0)
    while ($open)
      this:transfer();
      suspend(0.002);
    endwhile
  endfork
endfor

@verb transfer
from = $accounts[random(20)];
amount = random(50);
from.purse.balance = from.purse.balance - amount;
coin = create($coin);
move(coin, from);
$transfers = $transfers + 1;
$log = {@$log[max(1, $ - 2000)..$], $transfers};
if ($transfers % 10 == 0)
  $ballast[random(300)] = random_bytes(10000);
endif
if (random(2) == 1)
  fork (random(200) > 1 ? 0.01 | 0.3)
    this:land(coin, amount);
  endfork
else
  this:land(coin, amount, suspend(0.005));
endif

@verb land
{coin, amount, @ignored} = args;
recycle(coin);
purse = $accounts[random(20)].purse;
purse.balance = purse.balance + amount;

@verb audit
total = 0;
coins = length(children($coin));
for account in ($accounts)
  total = total + account.purse.balance;
  coins = coins + length(account.contents);
endfor
unlogged = $transfers - $log[$];
for i in [2..length($log)]
  unlogged = unlogged + abs($log[i] - $log[i - 1] - 1);
endfor
return {total, coins, unlogged};
