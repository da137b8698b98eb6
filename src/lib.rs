//! The `stampede` program, as a library so that tests and benchmarks can run a world in-process.

pub mod cli;
pub mod log;
pub mod net;
