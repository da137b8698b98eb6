//! Frames, the meaning of each operation, and the interpreter.
//!
//! Each folder imports only those before it. [`bytecode`] is register instructions that charge the classic
//! bytecode's ticks, and `lower` makes it from a syntax tree. [`tier`] adds feedback, caches and machine code.
//! `exec` runs it: each instruction's meaning is one function, which the interpreter and machine code both
//! call. [`abi`] is what a compiler may rely on, and [`classic`] translates waiting frames for dumps.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

pub mod abi;
pub mod bytecode;
pub mod classic;
mod exec;
mod limits;
mod lower;
mod signals;
mod signature;
pub mod tier;

pub use exec::builtin::{Builtin, BuiltinId, BuiltinResult, BuiltinTable, Continuation, Raised, Stop};
pub use exec::embedder::Embedder;
pub use exec::fork::Fork;
pub use exec::frame::CommandVariables;
pub use exec::machine::{TaskStart, Vm};
pub use exec::metering::{Moment, Observer};
pub use exec::outcome::{Abort, Budget, Failure, Outcome};
pub use exec::starter::Starter;
pub use exec::suspended::SuspendedTask;
pub use exec::traceback::{Activation, StackStyle};
pub use limits::Limits;
pub use signals::{Signals, least_time_to_grow, resident_bytes};
pub use signature::{ArgType, Reach};
pub use tier::{Callee, Code, JitStats, Tiering, Unit, VerbName};
