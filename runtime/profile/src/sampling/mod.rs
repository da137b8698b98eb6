//! From a timer's signal to a stack of MOO lines.

pub(crate) mod counting;
mod listings;
mod locating;
pub(crate) mod native;
pub(crate) mod pace;
pub(crate) mod sampler;
pub(crate) mod timer;
mod unwind_entry;
mod unwinding;
