//! Waiting tasks, the timer wheel and the ready queues. This is data only: it runs nothing.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod busy;
mod call_index;
mod chain;
mod clock;
mod context;
mod deferred;
mod journal;
mod position;
pub mod records;
mod saving;
mod table;
mod task;
mod tasks;
mod turns;
pub mod wheel;

pub use busy::BusyChain;
pub use chain::Chain;
pub use clock::{Clock, ManualClock, Micros, NEVER, SECOND, check_delay, micros};
pub use context::TaskContext;
pub use deferred::{Call, CallKind, PendingCall};
pub use journal::TaskChange;
pub use position::Position;
pub use saving::{SavedTask, TaskRef};
pub use task::{Body, JobHandle, State, Task, TaskId, Wait};
pub use tasks::{NO_TASK, Tasks};
pub use turns::{Turn, is_in_crowd};
