//! What tasks do to tasks, where that also touches a connection, a job or a quota.

use stampede_connections::HttpKind;
use stampede_tasks::{Call, PendingCall, Position, State, Task, TaskId, Wait, check_delay};
use stampede_value::{Error, ObjId};
use stampede_vm::{Stop, SuspendedTask, Vm};

use super::state::Host;
use super::watch::Ending;

impl Host {
    /// Suspends the running task for that long, or until it is resumed.
    pub fn sleep(&mut self, vm: &Vm, seconds: Option<f64>) -> Stop {
        match seconds.map_or(Ok(()), check_delay).and_then(|()| self.check_quota(&vm.world, vm.programmer()))
        {
            Ok(()) => self.tasks.suspend(seconds.map_or(Wait::Resume, Wait::Seconds)),
            Err(error) => error.into(),
        }
    }

    /// Suspends the running task until `who` has sent a line, or a whole HTTP message.
    pub fn await_input(&mut self, vm: &Vm, who: ObjId, http: Option<HttpKind>) -> Stop {
        let prepared = self.connections_mut().prepare_to_read(who, http, vm.limits.string_length);
        prepared.map_or_else(Stop::Error, |()| self.tasks.suspend(Wait::Input(who)))
    }

    /// Queues a call for the running verb, to start after `seconds`.
    pub fn defer(&mut self, vm: &Vm, call: Call, seconds: f64) -> Result<TaskId, Error> {
        let origin = Position::of(vm.stack().next().expect("a built-in runs in a frame"));
        check_delay(seconds)?;
        self.check_quota(&vm.world, origin.programmer)?;
        Ok(self.tasks.add_call(seconds, PendingCall { call, origin }))
    }

    /// Puts away the task that has just suspended.
    pub(crate) fn park(&mut self, frames: SuspendedTask) {
        if let Some(who) = self.tasks.park(frames) {
            let reader = self.tasks.running();
            self.connections_mut().start_reading(who, reader);
        }
    }

    /// Ends a waiting task, whoever owns it. Returns false if there is none.
    pub fn kill(&mut self, id: TaskId) -> bool {
        let Some(task) = self.tasks.remove(id) else { return false };
        match task.state {
            State::Reading => self.connections_mut().stop_reading(task.owner),
            State::Working(handle) => self.jobs.cancel(handle),
            State::Timed | State::Ready | State::Idle => {}
        }
        if self.offloads.take_conclusion(id).is_some()
            && let Some(login) = self.pending_logins.remove(id)
        {
            self.tasks.line_up(login.who);
        }
        self.watch.note_end(id, || Ending::Failed(Vec::new()));
        stampede_value::remains::as_one_drop(|| drop(task));
        true
    }

    /// Whether the running task is the one that `who`'s latest command started.
    pub fn is_latest_command_of(&self, who: ObjId) -> bool {
        self.connections
            .terminal(who)
            .is_some_and(|terminal| terminal.last_input_task == self.tasks.running())
    }

    /// One owner's tasks: any that is reading, then those ready, then by time, then those on threads.
    pub fn tasks_of(&self, owner: ObjId) -> Vec<&Task> {
        let reader = self.connections.terminal(owner).and_then(|terminal| self.tasks.get(terminal.reader?));
        let working =
            self.jobs.tasks().filter_map(|id| self.tasks.get(id)).filter(|task| task.owner == owner);
        reader.into_iter().chain(self.tasks.queued_for(owner)).chain(working).collect()
    }

    /// Everyone who has a connection, input or tasks.
    pub fn queue_owners(&self) -> Vec<ObjId> {
        let mut owners: Vec<ObjId> = self.tasks.owners().chain(self.connections.owners()).collect();
        owners.sort_unstable();
        owners.dedup();
        owners
    }
}
