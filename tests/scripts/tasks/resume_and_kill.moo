fork sleeper (0)
  suspend();  // => {"a value"}
  suspend();  // => raises E_PERM
  suspend();
  "never reached";  // => 
endfork
suspend(0);
length(task_stack(sleeper));  // => 1
resume(sleeper, {"a value"});
suspend(0);
resume(sleeper, E_PERM);
suspend(0);
kill_task(sleeper);
resume(sleeper);  // => raises E_INVARG
