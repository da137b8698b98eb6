//! Waiting tasks and open connections as a dump holds them.

use std::time::SystemTime;

use stampede_value::{Error, ObjId, Value};
use stampede_vm::{Fork, SuspendedTask};

use crate::calls::PendingCall;
use crate::clock::WallClock;
use crate::context::Context;
use crate::scheduler::Scheduler;
use crate::task::{Body, State, Task, TaskId};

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
        context: &'a Context,
    },
    /// It waits for input or for a thread, and neither survives a restart.
    Interrupted {
        task: &'a SuspendedTask,
        status: String,
        context: &'a Context,
    },
}

impl Scheduler {
    /// Every waiting task, in the order in which the old servers write each kind.
    pub fn saved_tasks(&self) -> Vec<SavedTask<'_>> {
        let tasks = self.waiting.sorted(|state| match state {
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
        self.waiting.track_changes();
    }

    /// The tasks that came, went or changed since the last call. An id may appear more than once.
    pub fn take_changed_tasks(&mut self) -> Vec<TaskId> {
        self.waiting.take_changes()
    }

    pub fn saved_task(&self, id: TaskId) -> Option<SavedTask<'_>> {
        Some(self.saved(self.task(id)?, self.clock.wall()))
    }

    fn saved<'a>(&self, task: &'a Task, wall: WallClock) -> SavedTask<'a> {
        let body = match &task.body {
            Body::Fork(fork) => TaskRef::Fork(fork),
            Body::Call(pending) => TaskRef::Call(pending),
            Body::Suspended { frames, value, context } if task.state.is_queued() => {
                TaskRef::Suspended { task: frames, value, context }
            }
            Body::Suspended { frames, context, .. } => {
                let status = self.job_status(task).unwrap_or_else(|| "interrupted reading task".into());
                TaskRef::Interrupted { task: frames, status, context }
            }
        };
        SavedTask { id: task.id, due: wall.system_time(task.due), body }
    }

    /// The player and listener of each connection.
    pub fn saved_connections(&self) -> Vec<(ObjId, ObjId)> {
        self.connections().into_iter().map(|(who, _)| (who, self.terminals[&who].listener)).collect()
    }

    /// The world will hear of this connection's loss when the server starts.
    pub fn restore_connection(&mut self, player: ObjId, listener: ObjId) {
        self.lost_connections.push((player, listener));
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
        context: Context,
    ) {
        self.restore(id, due, Body::Suspended { frames, value, context });
    }

    /// The task will run at once, and its built-in will raise E_INTRPT.
    pub fn restore_interrupted(&mut self, id: TaskId, frames: SuspendedTask, context: Context) {
        self.restore_suspended(id, Some(SystemTime::UNIX_EPOCH), frames, Value::Err(Error::Intrpt), context);
    }

    /// The old servers let two tasks share an id. The second gets a new one here.
    fn restore(&mut self, id: TaskId, due: Option<SystemTime>, body: Body) {
        let id = if id <= 0 || self.waiting.contains(id) { self.new_task_id() } else { id };
        let task =
            Task { id, owner: 0, due: self.clock.wall().due(due), state: State::first_for(&body), body };
        self.waiting.insert(Task { owner: task.programmer(), ..task });
    }
}
