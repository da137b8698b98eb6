//! Frames, the meaning of each operation, and the interpreter.
