// Machine code computes both sides of these, and must charge for one.
add_property(#0, "progress", 0, {player, "r"});
this:mix(300);  // => {293, -20, 9803, -158, 4510}
for limit in [20000..20015]
  $server_options.bg_ticks = limit;
  fork (0)
    this:mix(100000);
  endfork
  suspend(0);
endfor

@verb mix
{n, low, high, odd} = {-7, 0, 0, 0};
before = ticks_left();
for i in [1..args[1]]
  $progress = i;
  if (n % 2)
    n = 3 * n + i;
    odd = odd + 1;
  else
    n = n / 4;
  endif
  if (n < low)
    low = n;
  endif
  high = high + (n > i ? i - 1 | (odd = odd - 2));
endfor
return {n, low, high, odd, before - ticks_left()};

@verb $handle_task_timeout
{args[2][1][6], $progress};  // => {7, 1333} | {7, 1333} | {11, 1333} | {11, 1333} | {14, 1333} | {14, 1333} | {14, 1333} | {14, 1333} | {14, 1333} | {3, 1333} | {4, 1333} | {5, 1334} | {5, 1334} | {9, 1334} | {9, 1334} | {11, 1334}
return 1;
