//! Compiles hot MOO verbs to machine code with Cranelift.
