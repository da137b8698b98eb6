//! The high-level intermediate representation: typed SSA, with a snapshot at every exit.
//!
//! A [`Function`] is blocks of [`Op`]s, and [`effects`] is all that any pass knows about those. [`cfg`] finds its
//! dominators and loops, [`fold`] simplifies one operation, [`print`] shows it and [`verify`] checks it.

pub mod cfg;
pub mod effects;
pub mod fold;
mod function;
pub mod helpers;
mod op;
pub mod print;
pub mod types;
pub mod verify;

pub use function::{Block, Exit, Function, Holding, Node, Snapshot, SnapshotId};
pub use op::{Address, Arguments, Condition, Field, FloatOp, IntOp, Lender, Op};
