//! A task that is not running, and what it waits for.

use std::rc::Rc;

use stampede_value::{ObjId, Value};
use stampede_vm::{Activation, Fork, SuspendedTask};

use crate::chain::Chain;
use crate::clock::{Micros, NEVER};
use crate::context::TaskContext;
use crate::deferred::{Call, CallKind, PendingCall};
use crate::position::Position;

pub type TaskId = i64;

/// A small number that names work on another thread while it runs, as `threads()` lists them.
pub type JobHandle = u32;

pub struct Task {
    pub id: TaskId,
    /// Who may kill it: its programmer, or the connection that it is reading.
    pub owner: ObjId,
    pub(crate) due: Micros,
    pub state: State,
    pub body: Body,
    /// None if it has not run since it was loaded.
    pub chain: Option<Rc<Chain>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Waiting for its time, which may be never.
    Timed,
    Ready,
    /// Waiting for there to be no ready task.
    Idle,
    Reading,
    Working(JobHandle),
}

impl State {
    /// Whether such a task counts against its owner's `queued_task_limit`.
    pub(crate) fn is_queued(self) -> bool {
        matches!(self, State::Timed | State::Ready | State::Idle)
    }

    pub(crate) fn first_for(body: &Body) -> State {
        match body {
            Body::Call(pending) if pending.call.kind == CallKind::Idle => State::Idle,
            _ => State::Timed,
        }
    }
}

pub enum Body {
    Fork(Fork),
    Call(Box<PendingCall>),
    Suspended {
        frames: SuspendedTask,
        /// What the built-in that suspended will return. Unbound if the engine is to make it as the turn begins.
        value: Value,
        /// False if the value is the built-in's own result, which `resume()` must not replace.
        is_resumable: bool,
        context: TaskContext,
    },
}

/// Why the running task is suspending.
pub enum Wait {
    Seconds(f64),
    /// Only for its next turn, when the built-in will return this.
    NextTurn(Value),
    Resume,
    Input(ObjId),
    Job(JobHandle),
}

pub(crate) fn innermost(frames: &SuspendedTask) -> Activation<'_> {
    frames.stack().next().expect("a task has a frame")
}

impl Task {
    /// Whose permissions it will run with.
    pub fn programmer(&self) -> ObjId {
        match &self.body {
            Body::Fork(fork) => fork.programmer,
            Body::Call(pending) => pending.origin.programmer,
            Body::Suspended { frames, .. } => innermost(frames).programmer(),
        }
    }

    /// What it will call, if it came from `after()` or `after_idle()` and has not started.
    pub fn cancellable_call(&self) -> Option<&Call> {
        let Body::Call(pending) = &self.body else { return None };
        Some(&pending.call).filter(|call| call.kind != CallKind::Spawn)
    }

    /// From when it has wanted its turn. An idle call is content to wait.
    #[inline]
    pub fn wanted_since(&self) -> Micros {
        if State::first_for(&self.body) == State::Idle { NEVER } else { self.due }
    }

    /// The work on another thread that it waits for.
    pub fn job(&self) -> Option<JobHandle> {
        if let State::Working(handle) = self.state { Some(handle) } else { None }
    }

    /// Whether its job is over, and its built-in's result has yet to be made.
    #[inline]
    pub fn lacks_result(&self) -> bool {
        matches!(self.body, Body::Suspended { value: Value::Unbound, .. })
    }

    /// Whether it waits for something that a saved world does not have.
    pub fn is_interruptible(&self) -> bool {
        !self.state.is_queued() || self.lacks_result()
    }

    /// Where it will start or go on.
    #[inline]
    pub fn position(&self) -> Position {
        match &self.body {
            Body::Fork(fork) => Position {
                callee: fork.callee().clone(),
                this: fork.this.clone(),
                line: fork.code().first_line,
                player: fork.player,
                programmer: fork.programmer,
            },
            Body::Call(pending) => pending.origin.clone(),
            Body::Suspended { frames, .. } => Position::of(innermost(frames)),
        }
    }

    /// The memory that it holds, counting shared values in full.
    pub fn bytes(&self) -> usize {
        let mut bytes = self.own_bytes();
        self.for_each_value(|value| bytes += value.bytes() - size_of::<Value>());
        bytes
    }

    /// The memory that it holds apart from what its values point to.
    pub fn own_bytes(&self) -> usize {
        size_of::<Task>()
            + match &self.body {
                Body::Fork(fork) => fork.held_values().count() * size_of::<Value>(),
                Body::Call(pending) => size_of::<PendingCall>() + size_of_val(&pending.call.args[..]),
                Body::Suspended { frames, .. } => frames.frame_bytes(),
            }
    }

    pub fn for_each_value(&self, mut visit: impl FnMut(&Value)) {
        match &self.body {
            Body::Fork(fork) => fork.held_values().for_each(visit),
            Body::Call(pending) => {
                let PendingCall { call, origin } = &**pending;
                visit(&call.verb.clone().into());
                [&call.object, &origin.this].into_iter().chain(&call.args).for_each(visit);
            }
            Body::Suspended { frames, value, context, .. } => {
                frames.held_values().chain([value]).chain(context.held_values()).for_each(visit);
            }
        }
    }
}
