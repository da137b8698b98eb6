//! The server as a whole: its state, its clock, its compiler and its profiler.

pub(crate) mod administration;
pub(crate) mod jit_stats;
pub(crate) mod profiling;
pub(crate) mod time;
