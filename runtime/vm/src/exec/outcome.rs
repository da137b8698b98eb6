//! What a task is given to run on, and how its turn ends.

use stampede_value::{Dialect, List, ObjId, Str, Value};

use super::suspended::SuspendedTask;

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub ticks: i64,
    pub seconds: i64,
    /// Ignored on resuming: a task keeps the depth it started with.
    pub max_depth: u32,
    /// When ticks or seconds run out, suspend at the next loop or call.
    pub time_sliced: bool,
}

impl Budget {
    pub(crate) const DEFAULT_DEPTH: u32 = 50;
    /// No `max_stack_depth` goes above this.
    pub const MAX_DEPTH: u32 = 50_000;

    pub fn foreground(dialect: Dialect) -> Budget {
        Budget {
            ticks: dialect.foreground_ticks(),
            seconds: 5,
            max_depth: Self::DEFAULT_DEPTH,
            time_sliced: false,
        }
    }
}

pub enum Outcome {
    Returned(Value),
    Suspended(SuspendedTask),
    Failed(Box<Failure>),
    /// It ended without a result and with nothing to report.
    Killed,
    /// A bug in the server ended it. What its frames held is leaked.
    Panicked(String),
}

/// An uncaught error, or a task out of ticks or seconds.
pub struct Failure {
    /// `handle_uncaught_error` or `handle_task_timeout`.
    pub handler: &'static str,
    pub handler_args: List,
    pub traceback: Vec<Str>,
    /// The player of the task's first frame, who is shown the traceback.
    pub player: ObjId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort {
    Ticks,
    Seconds,
    Killed,
    /// Reported like a timeout, with this resource's name: "Task ran out of memory".
    Resource(&'static str),
}
