//! Frames, the meaning of each operation, and the interpreter.
//!
//! A verb's syntax tree is lowered ([`lower`]) to register [`instruction`]s that charge the classic
//! bytecode's ticks. Each instruction's meaning is one function in [`ops`], which the interpreter
//! and machine code both call. The JIT is reached only through [`native`].

mod builtin;
mod callee;
pub mod classic;
pub mod code;
mod fork;
mod frame;
pub mod instruction;
mod interpreter;
mod limits;
pub mod lower;
mod machine;
mod messages;
mod metering;
pub mod native;
mod ops;
mod outcome;
mod signals;
mod suspended;
mod tiering;
mod traceback;
mod unwind;

pub use builtin::{ArgType, Builtin, BuiltinId, BuiltinResult, BuiltinTable, Continuation, Raised, Stop};
pub use callee::Callee;
pub use fork::{Fork, Host};
pub use frame::Command;
pub use limits::Limits;
pub use machine::{TaskStart, Vm};
pub use metering::{Gauge, Moment, Observer};
pub use outcome::{Abort, Budget, Failure, Outcome, Preempted};
pub use signals::{Signals, least_time_to_grow, resident_bytes};
pub use suspended::SuspendedTask;
pub use tiering::{CodeStats, JitStats, Tiering};
pub use traceback::{Activation, StackStyle};
