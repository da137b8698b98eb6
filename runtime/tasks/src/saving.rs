//! Waiting tasks as a dump holds them.

use std::time::SystemTime;

use stampede_value::{Error, Value};
use stampede_vm::{Fork, SuspendedTask};

use crate::clock::WallClock;
use crate::context::TaskContext;
use crate::deferred::PendingCall;
use crate::journal::TaskChange;
use crate::task::{Body, JobHandle, State, Task, TaskId};
use crate::tasks::Tasks;

pub struct SavedTask<'a> {
    pub id: TaskId,
    /// None means never.
    pub due: Option<SystemTime>,
    pub body: TaskRef<'a>,
}

pub enum TaskRef<'a> {
    Fork(&'a Fork),
    Call(&'a PendingCall),
    Suspended {
        task: &'a SuspendedTask,
        value: &'a Value,
        context: &'a TaskContext,
    },
    /// It waits for input or for a thread, and neither survives a restart.
    Interrupted {
        task: &'a SuspendedTask,
        /// None if it is reading, or its job is over.
        job: Option<JobHandle>,
        context: &'a TaskContext,
    },
}

impl Tasks {
    /// Every waiting task, in the order in which the old servers write each kind.
    pub fn saved_tasks(&self) -> Vec<SavedTask<'_>> {
        let tasks = self.table.sorted(|state| match state {
            State::Timed | State::Idle => 0,
            State::Ready => 1,
            State::Working(_) => 2,
            State::Reading => 3,
        });
        let wall = self.clock.wall();
        tasks.into_iter().map(|task| self.saved(task, wall)).collect()
    }

    /// Starts recording which tasks change, from a clean slate.
    pub fn track_changes(&mut self) {
        self.table.track_changes();
    }

    /// At least the number of changes that are yet to be taken.
    pub fn backlog(&self) -> usize {
        self.table.backlog()
    }

    /// A task that ran and waits again is first forgotten, and then written.
    pub fn take_change(&mut self) -> Option<TaskChange> {
        self.table.take_change()
    }

    /// What a store that has none of the tasks must do.
    pub fn all_as_changes(&self) -> Vec<TaskChange> {
        self.table.arrivals().map(|(id, arrival)| TaskChange::Write { id, arrival }).collect()
    }

    pub fn saved_task(&self, id: TaskId) -> Option<SavedTask<'_>> {
        Some(self.saved(self.get(id)?, self.clock.wall()))
    }

    fn saved<'a>(&self, task: &'a Task, wall: WallClock) -> SavedTask<'a> {
        let body = match &task.body {
            Body::Fork(fork) => TaskRef::Fork(fork),
            Body::Call(pending) => TaskRef::Call(pending),
            Body::Suspended { frames, value, context, .. } if !task.is_interruptible() => {
                TaskRef::Suspended { task: frames, value, context }
            }
            Body::Suspended { frames, context, .. } => {
                TaskRef::Interrupted { task: frames, job: task.job(), context }
            }
        };
        SavedTask { id: task.id, due: wall.system_time(task.due), body }
    }

    pub fn restore_fork(&mut self, id: TaskId, due: Option<SystemTime>, fork: Fork) {
        self.restore(id, due, Body::Fork(fork));
    }

    pub fn restore_call(&mut self, id: TaskId, due: Option<SystemTime>, pending: PendingCall) {
        self.restore(id, due, Body::Call(Box::new(pending)));
    }

    pub fn restore_suspended(
        &mut self,
        id: TaskId,
        due: Option<SystemTime>,
        frames: SuspendedTask,
        value: Value,
        context: TaskContext,
    ) {
        self.restore(id, due, Body::Suspended { frames, value, is_resumable: true, context });
    }

    /// The task will run at once, and its built-in will raise E_INTRPT.
    pub fn restore_interrupted(&mut self, id: TaskId, frames: SuspendedTask, context: TaskContext) {
        self.restore_suspended(id, Some(SystemTime::UNIX_EPOCH), frames, Value::Err(Error::Intrpt), context);
    }

    /// The old servers let two tasks share an id. The second gets a new one here.
    fn restore(&mut self, id: TaskId, due: Option<SystemTime>, body: Body) {
        let id = if id <= 0 || self.table.contains(id) { self.new_id() } else { id };
        let task = Task {
            id,
            owner: 0,
            due: self.clock.wall().due(due),
            state: State::first_for(&body),
            body,
            chain: None,
        };
        self.table.insert(Task { owner: task.programmer(), ..task });
    }
}
