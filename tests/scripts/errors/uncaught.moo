fork (0)
  try
    this:fail();
  finally
    "cleaned up";  // => "cleaned up"
  endtry
endfork
suspend(0);

@verb fail
x = 0;
return 1 / x;

@verb $handle_uncaught_error
args[1..3];  // => {E_DIV, "Division by zero", 0}
args[5];  // => {"#4:fail (this == #4), line 2:  Division by zero", "... called from #4:main (this == #4), line 3", "(End of traceback)"}  // lambdamoo => {"#4:fail, line 2:  Division by zero", "... called from #4:main, line 3", "(End of traceback)"}
return 1;
