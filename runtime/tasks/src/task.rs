//! A task that is not running, and what it waits for.

use stampede_value::{Map, ObjId, Value};
use stampede_vm::{Fork, Stop, SuspendedTask, Vm};

use crate::clock::Micros;
use crate::jobs::JobHandle;
use crate::scheduler::scheduler;

pub type TaskId = i64;

pub struct Task {
    pub id: TaskId,
    /// Who may kill it: its programmer, or the connection that it is reading.
    pub owner: ObjId,
    pub(crate) due: Micros,
    pub state: State,
    pub body: Body,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Waiting for its time, which may be never.
    Timed,
    Ready,
    Reading,
    Working(JobHandle),
}

impl State {
    /// Whether such a task counts against its owner's `queued_task_limit`.
    pub(crate) fn is_queued(self) -> bool {
        matches!(self, State::Timed | State::Ready)
    }
}

pub enum Body {
    Fork(Fork),
    Suspended {
        frames: SuspendedTask,
        /// What the built-in that suspended will return.
        value: Value,
        context: Context,
    },
}

/// What belongs to a task and not to any of its frames. Most tasks have nothing, and pay one word.
#[derive(Clone, Default)]
pub struct Context(Option<Box<Value>>);

impl Context {
    /// What `task_local()` gives.
    pub fn local(&self) -> Value {
        self.0.as_deref().cloned().unwrap_or_else(|| Map::new().into())
    }

    pub fn set_local(&mut self, value: Value) {
        self.0 = Some(Box::new(value));
    }
}

/// Why the running task is suspending.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Seconds(f64),
    Resume,
    Input(ObjId),
    Job(JobHandle),
}

/// The reason stays in the scheduler, so that suspending allocates no request.
pub(crate) fn suspend(vm: &mut Vm, wait: Wait) -> Stop {
    scheduler(vm).wait = Some(wait);
    Stop::suspend(())
}

pub(crate) fn programmer_of(frames: &SuspendedTask) -> ObjId {
    frames.stack().next().expect("a task has a frame").programmer()
}

impl Task {
    /// Whose permissions it will run with.
    pub fn programmer(&self) -> ObjId {
        match &self.body {
            Body::Fork(fork) => fork.programmer,
            Body::Suspended { frames, .. } => programmer_of(frames),
        }
    }

    /// The memory that it holds, counting shared values in full.
    pub fn bytes(&self) -> usize {
        size_of::<Task>()
            + match &self.body {
                Body::Fork(fork) => fork.held_values().map(Value::bytes).sum(),
                Body::Suspended { frames, .. } => {
                    let values = frames.stack().flat_map(|frame| frame.held_values());
                    frames.frame_bytes()
                        + values.map(|value| value.bytes() - size_of::<Value>()).sum::<usize>()
                }
            }
    }
}
