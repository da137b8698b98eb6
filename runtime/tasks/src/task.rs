//! A task that is not running, and what it waits for.

use std::rc::Rc;

use stampede_value::{ObjId, Value};
use stampede_vm::{Activation, Callee, Fork, Stop, SuspendedTask, Vm};

use crate::calls::{CallKind, PendingCall};
use crate::clock::Micros;
use crate::context::Context;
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
        /// What the built-in that suspended will return.
        value: Value,
        context: Context,
    },
}

/// A place in a verb that a task is at.
#[derive(Clone)]
pub struct Position {
    pub callee: Rc<Callee>,
    pub this: Value,
    pub line: u32,
    pub player: ObjId,
    pub programmer: ObjId,
}

impl Position {
    pub(crate) fn of(frame: Activation) -> Self {
        let (player, programmer) = (frame.player(), frame.programmer());
        Self {
            callee: frame.share_callee(),
            this: frame.this().clone(),
            line: frame.line(),
            player,
            programmer,
        }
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
    pub(crate) fn own_bytes(&self) -> usize {
        size_of::<Task>()
            + match &self.body {
                Body::Fork(fork) => fork.held_values().count() * size_of::<Value>(),
                Body::Call(pending) => size_of::<PendingCall>() + size_of_val(&pending.call.args[..]),
                Body::Suspended { frames, .. } => frames.frame_bytes(),
            }
    }

    pub(crate) fn for_each_value(&self, mut visit: impl FnMut(&Value)) {
        match &self.body {
            Body::Fork(fork) => fork.held_values().for_each(visit),
            Body::Call(pending) => {
                let PendingCall { call, origin } = &**pending;
                visit(&call.verb.clone().into());
                [&call.object, &origin.this].into_iter().chain(&call.args).for_each(visit);
            }
            Body::Suspended { frames, value, context } => {
                frames.held_values().chain([value]).chain(context.held_values()).for_each(visit);
            }
        }
    }
}
