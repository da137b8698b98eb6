// Each limit ends the task at another operation of the loop.
add_property(#0, "progress", 0, {player, "r"});
for limit in [20000..20011]
  $server_options.bg_ticks = limit;
  fork (0)
    try
      while (1)
        $progress = $progress + 1;
        x = $progress * 2;
        if (x % 3)
          x = x - 1;
        endif
      endwhile
    finally
      "an abort runs no finally block";  // => 
    endtry
  endfork
  $progress = 0;
  suspend(0);
endfor

@verb $handle_task_timeout
{args[2][1][6], $progress};  // => {7, 1935} | {8, 1936} | {8, 1936} | {8, 1936} | {9, 1936} | {9, 1936} | {10, 1936} | {10, 1936} | {6, 1936} | {7, 1936} | {7, 1936} | {7, 1936}
return 1;
