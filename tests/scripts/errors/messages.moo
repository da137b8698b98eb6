for code in ({"1 + \"a\";", "#1.absent;", "#1:absent();", "absent;", "{}[1];", "#-1.name;", "length();"})
  try
    eval(code);
  except e (ANY)
    e[2];  // => "Type mismatch (expected integer; got string)" | "Property not found: #1.absent" | "Verb not found: #1:absent()" | "Variable not found: absent" | "Range error" | "Invalid indirection" | "Incorrect number of arguments (expected 1; got 0)"  // lambdamoo => "Type mismatch" | "Property not found" | "Verb not found" | "Variable not found" | "Range error" | "Invalid indirection" | "Incorrect number of arguments"
  endtry
endfor
