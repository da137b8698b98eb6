//! What machine code relies on: where things are in memory, and the functions that it may call.
//!
//! Unless it says otherwise, no function here runs MOO code or touches a frame, arguments are lent, and results are
//! owned. One that is told that an argument `is_given` takes it over if it succeeds. One that fails changes nothing.

pub mod calls;
pub mod offsets;
pub mod operators;
pub mod properties;
pub mod updates;
pub mod values;

pub use stampede_world::{Flag, PropertyFlags, PropertyRoute, SlotRoute, WorldLayout};

pub use crate::exec::convention::{DirectFn, Parts, call_directly};
pub use crate::exec::deoptimize::deoptimize;
