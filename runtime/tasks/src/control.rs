//! What tasks can do to tasks: suspend, read, resume, kill and list.

use std::time::SystemTime;

use stampede_value::{Error, ObjId, Value};
use stampede_vm::{Stop, SuspendedTask, Vm};
use stampede_world::World;

use crate::clock::{self, NEVER};
use crate::http::{HttpKind, HttpReader};
use crate::options::{Allowance, Ground};
use crate::scheduler::{Scheduler, scheduler, split};
use crate::task::{Body, State, Task, TaskId, Wait, innermost, suspend};

/// Suspends the running task for that long, or until it is resumed.
pub fn sleep(vm: &mut Vm, seconds: Option<f64>) -> Stop {
    let programmer = vm.programmer();
    let (world, scheduler) = split(vm);
    match seconds.map_or(Ok(()), clock::check_delay).and_then(|()| scheduler.check_quota(world, programmer)) {
        Ok(()) => suspend(vm, seconds.map_or(Wait::Resume, Wait::Seconds)),
        Err(error) => error.into(),
    }
}

/// Suspends the running task until `who` has sent a line, or a whole HTTP message.
pub fn await_input(vm: &mut Vm, who: ObjId, http: Option<HttpKind>) -> Stop {
    let max_body = vm.limits.string_length;
    match scheduler(vm).terminals.get_mut(&who) {
        Some(terminal) if terminal.reader.is_none() && !terminal.is_exhausted() => {
            terminal.http = http.map(|kind| Box::new(HttpReader::new(kind, max_body)));
            suspend(vm, Wait::Input(who))
        }
        _ => Error::InvArg.into(),
    }
}

/// The state of somebody's queues, for `queue_info()`.
pub struct QueueInfo {
    pub listener: ObjId,
    pub connected: bool,
    pub input_bytes: usize,
    pub last_input_task: TaskId,
    pub input_paused: bool,
    pub usage_seconds: u64,
    pub holds_input: bool,
    pub ignores_out_of_band: bool,
    pub reader: Option<TaskId>,
    pub reads_http: bool,
}

impl Scheduler {
    pub fn allowance(&self, world: &World, ground: Ground) -> Allowance {
        self.options.allowance(world, ground)
    }

    /// Whether the running task is the one that `who`'s latest command started.
    pub fn is_latest_command_of(&self, who: ObjId) -> bool {
        self.terminal(who).is_some_and(|terminal| terminal.last_input_task == self.task_id)
    }

    pub fn task(&self, id: TaskId) -> Option<&Task> {
        self.waiting.get(id)
    }

    /// How many tasks are waiting in all.
    pub fn task_count(&self) -> usize {
        self.waiting.len()
    }

    /// How many tasks count against the owner's `queued_task_limit`.
    pub fn queued_count(&self, owner: ObjId) -> usize {
        self.waiting.queued_count(owner)
    }

    /// One owner's tasks or everybody's: those reading, then those ready, then by time, then those on threads.
    pub fn tasks(&self, owner: Option<ObjId>) -> Vec<&Task> {
        let Some(owner) = owner else {
            return self.waiting.sorted(|state| match state {
                State::Reading => 0,
                State::Ready => 1,
                State::Timed | State::Idle => 2,
                State::Working(_) => 3,
            });
        };
        let reader = self.terminal(owner).and_then(|terminal| self.task(terminal.reader?));
        let working = self.jobs.tasks().filter_map(|id| self.task(id)).filter(|task| task.owner == owner);
        reader.into_iter().chain(self.waiting.queued_for(owner)).chain(working).collect()
    }

    /// At most `count` waiting tasks, soonest first, in a time that does not grow with a vast queue.
    pub fn some_tasks(&self, count: usize) -> Vec<&Task> {
        self.waiting.sample(count)
    }

    /// Gives each task's time on the wall clock, or None if it waits for something other than time.
    pub fn due_times(&self) -> impl Fn(&Task) -> Option<SystemTime> + use<> {
        let wall = self.clock.wall();
        move |task| wall.system_time(task.due)
    }

    /// What a task that is waiting for another thread is doing.
    pub fn job_status(&self, task: &Task) -> Option<String> {
        if let State::Working(handle) = task.state { Some(self.jobs.status(handle)) } else { None }
    }

    /// Everyone who has a connection, input or tasks.
    pub fn queue_owners(&self) -> Vec<ObjId> {
        let mut owners: Vec<ObjId> = self.waiting.owners().chain(self.terminals.keys().copied()).collect();
        owners.sort_unstable();
        owners.dedup();
        owners
    }

    pub fn queue_info(&self, who: ObjId) -> Option<QueueInfo> {
        let terminal = self.terminal(who);
        let connection = terminal.and_then(|terminal| terminal.connection());
        (terminal.is_some() || self.waiting.owners().any(|owner| owner == who)).then(|| QueueInfo {
            listener: terminal.map_or(0, |terminal| terminal.listener),
            connected: connection.is_some(),
            input_bytes: terminal.map_or(0, |terminal| terminal.input.text_bytes()),
            last_input_task: terminal.map_or(0, |terminal| terminal.last_input_task),
            input_paused: connection.is_some_and(|connection| connection.paused),
            usage_seconds: self.waiting.turns.lead_seconds(who),
            holds_input: terminal.is_some_and(|terminal| terminal.holds_input),
            ignores_out_of_band: terminal.is_some_and(|terminal| terminal.input.ignores_bands),
            reader: terminal.and_then(|terminal| terminal.reader),
            reads_http: terminal.is_some_and(|terminal| terminal.http.is_some()),
        })
    }

    /// Ends a waiting task, whoever owns it. Returns false if there is none.
    pub fn kill(&mut self, id: TaskId) -> bool {
        let Some(task) = self.waiting.remove(id) else { return false };
        match task.state {
            State::Reading => {
                self.terminals.get_mut(&task.owner).into_iter().for_each(|terminal| terminal.stop_reading())
            }
            State::Working(handle) => self.jobs.cancel(handle),
            State::Timed | State::Ready | State::Idle => {}
        }
        self.watch.note_end(id, || crate::Ending::Failed(Vec::new()));
        true
    }

    /// MOO's `resume()`.
    pub fn resume(
        &mut self,
        world: &World,
        id: TaskId,
        value: Value,
        programmer: ObjId,
    ) -> Result<(), Error> {
        let resumable = |task: &&Task| task.state.is_queued() && matches!(task.body, Body::Suspended { .. });
        let task = self.task(id).filter(resumable).ok_or(Error::InvArg)?;
        if !world.acts_for(programmer, task.owner) {
            return Err(Error::Perm);
        }
        if task.state != State::Ready {
            self.wake(id, value);
        } else if let Some(Body::Suspended { value: earlier, .. }) = self.waiting.body_mut(id) {
            *earlier = value;
        }
        Ok(())
    }

    /// Makes a suspended task ready, whatever it was waiting for.
    pub(crate) fn wake(&mut self, id: TaskId, result: Value) {
        let Some(mut task) = self.waiting.remove(id) else { return };
        if let Body::Suspended { value, .. } = &mut task.body {
            *value = result;
        }
        self.waiting.insert(Task {
            owner: task.programmer(),
            due: self.clock.now(),
            state: State::Ready,
            ..task
        });
    }

    pub(crate) fn move_reader(&mut self, id: TaskId, owner: ObjId) {
        if let Some(task) = self.waiting.remove(id) {
            self.waiting.insert(Task { owner, ..task });
        }
    }

    /// Puts away the task that has just suspended.
    pub(crate) fn park(&mut self, frames: SuspendedTask) {
        let programmer = innermost(&frames).programmer();
        let (owner, due, state) = match self.wait.take().unwrap_or(Wait::Seconds(0.0)) {
            Wait::Seconds(seconds) => (programmer, clock::after(self.now, seconds), State::Timed),
            Wait::Resume => (programmer, NEVER, State::Timed),
            Wait::Job(handle) => (programmer, NEVER, State::Working(handle)),
            Wait::Input(who) => {
                let terminal = self.terminals.get_mut(&who).expect("a task reads only from a terminal");
                terminal.reader = Some(self.task_id);
                if terminal.has_work() {
                    self.waiting.line_up(who);
                }
                (who, NEVER, State::Reading)
            }
        };
        let body = Body::Suspended { frames, value: Value::ZERO, context: std::mem::take(&mut self.context) };
        self.waiting.insert(Task { id: self.task_id, owner, due, state, body });
    }
}
