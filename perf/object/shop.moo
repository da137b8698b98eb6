# Buying and selling: computed verb and property names, raised errors, try and finally.
@expect 31607
@verb setup
for spec in ({{"gold", 0}, {"sword", 0}, {"shield", 0}, {"potion", 0}, {"busy", 0}})
  add_property(this, spec[1], spec[2], {player, "rc"});
endfor
customers = {};
for i in [1..50]
  customers = {@customers, create(this)};
endfor
add_property(this, "customers", customers, {player, "r"});
@verb main
for who in (this.customers)
  who.gold = 40;
  who.sword = who.shield = who.potion = 0;
endfor
refused = 0;
seed = 9;
for turn in [1..1500]
  for who in (this.customers)
    seed = (seed * 1103 + 12345) % 65521;
    try
      who:trade(seed % 7 < 4 ? "buy" | "sell", {"sword", "shield", "potion"}[seed % 3 + 1]);
    except (E_QUOTA, E_RANGE)
      refused = refused + 1;
    endtry
  endfor
endfor
return refused;
@verb trade
{action, item} = args;
this.busy = 1;
try
  this:(action)(item, this:price(item));
finally
  this.busy = 0;
endtry
@verb price
return 3 * (args[1] in {"potion", "shield", "sword"});
@verb buy
{item, price} = args;
this.gold >= price || raise(E_QUOTA, "You cannot afford it.");
this.gold = this.gold - price;
this.(item) = this.(item) + 1;
@verb sell
{item, price} = args;
this.(item) || raise(E_RANGE, "You have none.");
this.(item) = this.(item) - 1;
this.gold = this.gold + price;
