//! What machine code relies on: where things are in memory, and the functions that it may call.

pub mod helpers;
pub mod offsets;

pub use stampede_world::{PropertyFlags, PropertyRoute, WorldLayout};

pub use crate::bytecode::reason::FALL_THROUGH;
pub use crate::exec::convention::{ComputeFn, Parts};
pub use crate::exec::interpreter::{compute_function, operation_function};
