//! The server as a whole: its state, its clock, its compiler, its profiler and its recorder.

pub(crate) mod administration;
pub(crate) mod jit_stats;
pub(crate) mod profiling;
pub(crate) mod recorder;
pub(crate) mod time;
