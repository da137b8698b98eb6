//! Calls every built-in with random arguments, and matches random patterns. The world has no network, and its
//! file and program directories are scratch ones.
//!
//! `FUZZ_SECONDS=600 cargo test --test fuzz_builtins` runs each for that long, and `FUZZ_SEED` is the first
//! case.

mod arguments;
#[path = "../fuzzing/cases.rs"]
mod cases;
#[path = "../fuzzing/panics.rs"]
mod panics;
mod patterns;
mod sandbox;
