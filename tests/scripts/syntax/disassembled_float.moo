// only: stampede
// LambdaMOO shows only the type's number.
index(disassemble(this, "sample")[$ - 2], "PUSH_LITERAL 2.5") > 0;  // => 1

@verb sample
return 2.5;
