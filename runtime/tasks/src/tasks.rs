//! The waiting tasks, whose turn is next, and what belongs to the task that is running.

use std::rc::Rc;
use std::time::SystemTime;

use stampede_value::{Error, List, ObjId, Str, Value};
use stampede_vm::{Fork, Starter, Stop, SuspendedTask};

use crate::busy::{BusyChain, BusyLog};
use crate::chain::{Chain, Lineage};
use crate::clock::{self, Clock, Micros, NEVER};
use crate::context::TaskContext;
use crate::deferred::PendingCall;
use crate::position::Position;
use crate::table::TaskTable;
use crate::task::{Body, State, Task, TaskId, Wait, innermost};
use crate::turns::Turn;

/// What `task_id()` would be between tasks.
pub const NO_TASK: TaskId = -1;

pub struct Tasks {
    pub clock: Clock,
    /// When the latest turn ended, or the clock was last read between turns.
    now: Micros,
    random: fastrand::Rng,
    pub(crate) table: TaskTable,
    running: TaskId,
    lineage: Lineage,
    busy: BusyLog,
    /// The running task's.
    pub context: TaskContext,
    /// Kept here, so that suspending allocates no request.
    wait: Option<Wait>,
}

impl Tasks {
    pub fn new(clock: Clock) -> Self {
        let now = clock.now();
        Self {
            clock,
            now,
            random: fastrand::Rng::new(),
            table: TaskTable::new(now),
            running: NO_TASK,
            lineage: Lineage::default(),
            busy: BusyLog::default(),
            context: TaskContext::default(),
            wait: None,
        }
    }

    /// The time of the last [`read_clock`](Self::read_clock).
    #[inline]
    pub fn now(&self) -> Micros {
        self.now
    }

    #[inline]
    pub fn read_clock(&mut self) -> Micros {
        self.now = self.clock.now();
        self.now
    }

    /// Random, and within 31 bits, as the old servers' dumps need.
    pub fn new_id(&mut self) -> TaskId {
        loop {
            let id = self.random.i32(1..).into();
            if id != self.running && !self.table.contains(id) {
                return id;
            }
        }
    }
}

/// The running task.
impl Tasks {
    /// Notes how long its turn took, once any suspension has been parked.
    #[inline]
    pub fn charge_chain(&mut self, length: Micros) {
        if let Some(chain) = self.lineage.chain() {
            self.busy.charge(chain, length, self.now);
        }
    }

    #[inline]
    pub fn running(&self) -> TaskId {
        self.running
    }

    /// With no `chain`, the task is the first of one, which starts at `beginning`.
    #[inline]
    pub fn set_running(&mut self, id: TaskId, chain: Option<Rc<Chain>>, beginning: &Position) {
        self.running = id;
        self.lineage =
            chain.map_or_else(|| Lineage::First(beginning.player, beginning.callee.clone()), Lineage::In);
    }

    /// None until the first task of a chain has forked or waited.
    #[inline]
    pub fn running_chain(&self) -> Option<&Rc<Chain>> {
        self.lineage.chain()
    }

    pub fn starter(&self) -> Option<Starter> {
        self.lineage.starter()
    }

    #[inline]
    pub fn clear_running(&mut self) {
        self.running = NO_TASK;
        self.lineage = Lineage::NotRunning;
        self.context = TaskContext::default();
        self.wait = None;
    }

    /// What a built-in returns to make its task wait.
    #[inline]
    pub fn suspend(&mut self, wait: Wait) -> Stop {
        self.wait = Some(wait);
        Stop::Suspend
    }

    /// Puts away the task that has just suspended. Gives whose input it waits for, if anyone's.
    pub fn park(&mut self, frames: SuspendedTask) -> Option<ObjId> {
        let programmer = innermost(&frames).programmer();
        let is_resumable = !matches!(self.wait, Some(Wait::NextTurn(_)));
        let mut value = Value::ZERO;
        let (owner, due, state) = match self.wait.take().unwrap_or(Wait::Seconds(0.0)) {
            Wait::Seconds(seconds) => (programmer, clock::after(self.now, seconds), State::Timed),
            Wait::NextTurn(result) => {
                value = result;
                (programmer, self.now, State::Timed)
            }
            Wait::Resume => (programmer, NEVER, State::Timed),
            Wait::Job(handle) => (programmer, NEVER, State::Working(handle)),
            Wait::Input(who) => (who, NEVER, State::Reading),
        };
        let body =
            Body::Suspended { frames, value, is_resumable, context: std::mem::take(&mut self.context) };
        let chain = self.lineage.pass_on(self.running, self.now);
        self.table.insert(Task { id: self.running, owner, due, state, body, chain });
        (state == State::Reading).then_some(owner)
    }
}

/// Adding, finding and removing waiting tasks.
impl Tasks {
    pub fn add_fork(&mut self, id: TaskId, seconds: f64, fork: Fork) {
        self.add(id, fork.programmer, seconds, Body::Fork(fork));
    }

    pub fn add_call(&mut self, seconds: f64, pending: PendingCall) -> TaskId {
        let id = self.new_id();
        self.add(id, pending.origin.programmer, seconds, Body::Call(Box::new(pending)));
        id
    }

    #[inline]
    fn add(&mut self, id: TaskId, owner: ObjId, seconds: f64, body: Body) {
        let due = clock::after(self.clock.now(), seconds);
        let chain = self.lineage.pass_on(self.running, self.now);
        self.table.insert(Task { id, owner, due, state: State::first_for(&body), body, chain });
    }

    pub fn get(&self, id: TaskId) -> Option<&Task> {
        self.table.get(id)
    }

    pub fn remove(&mut self, id: TaskId) -> Option<Task> {
        self.table.remove(id)
    }

    /// How many tasks are waiting in all.
    pub fn count(&self) -> usize {
        self.table.len()
    }

    /// How many tasks count against the owner's `queued_task_limit`.
    pub fn queued_count(&self, owner: ObjId) -> usize {
        self.table.queued_count(owner)
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &Task> {
        self.table.iter()
    }

    /// Every place for a task from the `first` on, so that a vast queue can be gone through a part at a time. A task
    /// keeps its place for as long as it waits.
    pub fn places_from(&self, first: usize) -> impl Iterator<Item = Option<&Task>> {
        self.table.places_from(first)
    }

    /// Those reading, then those ready, then by time, then those on threads.
    pub fn listed(&self) -> Vec<&Task> {
        self.table.sorted(|state| match state {
            State::Reading => 0,
            State::Ready => 1,
            State::Timed | State::Idle => 2,
            State::Working(_) => 3,
        })
    }

    /// Those that count against the owner's limit: the ready ones, then by time.
    pub fn queued_for(&self, owner: ObjId) -> Vec<&Task> {
        self.table.queued_for(owner)
    }

    /// At most `count` waiting tasks, soonest first, in a time that does not grow with a vast queue.
    pub fn soonest(&self, count: usize) -> Vec<&Task> {
        self.table.sample(count)
    }

    /// Everyone who has queued tasks or a place in the line.
    pub fn owners(&self) -> impl Iterator<Item = ObjId> {
        self.table.owners()
    }

    /// The first due of the owner's cancellable calls to `object:verb`, with those `args` if they are given.
    pub fn find_call(
        &mut self,
        owner: ObjId,
        object: &Value,
        verb: &Str,
        args: Option<&List>,
    ) -> Option<TaskId> {
        self.table.find_call(owner, object, verb, args)
    }

    /// Gives each task's time on the wall clock, or None if it waits for something other than time.
    pub fn due_times(&self) -> impl Fn(&Task) -> Option<SystemTime> + use<> {
        let wall = self.clock.wall();
        move |task| wall.system_time(task.due)
    }

    /// MOO's `resume()`, by somebody who may do that to the tasks of those whom `acts_for` accepts.
    pub fn resume(
        &mut self,
        id: TaskId,
        value: Value,
        acts_for: impl FnOnce(ObjId) -> bool,
    ) -> Result<(), Error> {
        let resumable = |task: &&Task| {
            task.state.is_queued() && matches!(task.body, Body::Suspended { is_resumable: true, .. })
        };
        let task = self.get(id).filter(resumable).ok_or(Error::InvArg)?;
        if !acts_for(task.owner) {
            return Err(Error::Perm);
        }
        if task.state != State::Ready {
            self.wake(id, value);
        } else if let Some(Body::Suspended { value: earlier, .. }) = self.table.body_mut(id) {
            *earlier = value;
        }
        Ok(())
    }

    /// Makes a suspended task ready, whatever it was waiting for.
    pub fn wake(&mut self, id: TaskId, result: Value) {
        if let Some(task) = self.take_with_result(id, result) {
            self.table.insert(Task {
                owner: task.programmer(),
                due: self.clock.now(),
                state: State::Ready,
                ..task
            });
        }
    }

    /// Makes ready a task that then [lacks its result](Task::lacks_result), for `owner`'s turn or its programmer's.
    pub fn wake_without_result(&mut self, id: TaskId, owner: Option<ObjId>) {
        let Some(mut task) = self.take_with_result(id, Value::Unbound) else { return };
        if let Body::Suspended { is_resumable, .. } = &mut task.body {
            *is_resumable = false;
        }
        let owner = owner.unwrap_or(task.owner);
        self.table.insert(Task { owner, due: self.clock.now(), state: State::Ready, ..task });
    }

    /// Removes a suspended task, whose built-in will return `result`.
    pub fn take_with_result(&mut self, id: TaskId, result: Value) -> Option<Task> {
        let mut task = self.table.remove(id)?;
        if let Body::Suspended { value, .. } = &mut task.body {
            *value = result;
        }
        Some(task)
    }

    /// Makes a task that was loaded as interrupted wait for `who`'s input again. False if there is no such task.
    pub fn resume_reading(&mut self, id: TaskId, who: ObjId) -> bool {
        let Some(task) = self.take_with_result(id, Value::ZERO) else { return false };
        self.table.insert(Task { owner: who, due: NEVER, state: State::Reading, ..task });
        true
    }

    /// A reading task belongs to the connection that it reads, and follows it to another player.
    pub fn move_reader(&mut self, id: TaskId, owner: ObjId) {
        if let Some(task) = self.table.remove(id) {
            self.table.insert(Task { owner, ..task });
        }
    }
}

/// Whole chains.
impl Tasks {
    /// Those that have lately taken a twentieth of the time or more, busiest first.
    pub fn busy_chains(&self) -> Vec<BusyChain> {
        // The running turn has not been charged, so its time is left out of the whole too.
        self.busy.busiest(if self.running == NO_TASK { self.clock.now() } else { self.now })
    }

    /// The id of the running task's chain, or of the one that it would begin.
    pub fn running_chain_id(&self) -> TaskId {
        self.running_chain().map_or(self.running, |chain| chain.id)
    }

    /// From now on, a task of that chain whose turn comes waits for ever instead. The caller is to kill them all, and
    /// can take its time, since they no longer fork.
    pub fn freeze_chain(&mut self, id: TaskId) {
        self.table.frozen_chains.push(id);
    }

    /// Follows [`freeze_chain`](Self::freeze_chain), once the chain is dead.
    pub fn thaw_chain(&mut self, id: TaskId) {
        self.table.frozen_chains.retain(|&frozen| frozen != id);
    }
}

/// The line of owners who have work.
impl Tasks {
    /// Makes sure that the owner gets a turn.
    pub fn line_up(&mut self, owner: ObjId) {
        self.table.line_up(owner);
    }

    /// Those who line up before the next turn have in truth been waiting for so long already. Gives since when.
    pub fn backdate_arrivals(&mut self, age: Micros) -> Micros {
        self.table.turns.now = self.clock.now().saturating_sub(age);
        self.table.turns.now
    }

    /// Drops an owner whose turn has been taken from the line, and will not be used.
    pub fn stand_down(&mut self, owner: ObjId) {
        self.table.stand_down(owner);
    }

    pub fn has_work_now(&self) -> bool {
        !self.table.turns.is_empty() || self.table.has_idle()
    }

    /// No timer is due before this.
    pub fn next_deadline(&self) -> Option<Micros> {
        self.table.next_deadline()
    }

    /// An idle task gets a turn only if nothing else wants one, here or according to `is_quiet`.
    #[inline]
    pub fn next_turn(&mut self, is_quiet: impl FnOnce() -> bool) -> Option<Turn> {
        self.table.wake_due(self.now);
        if self.table.turns.is_empty() && self.table.has_idle() && is_quiet() {
            self.table.wake_idle();
        }
        self.table.turns.take()
    }

    /// Whether the next turn, as things stand, is that of a connection that has not logged in.
    #[inline]
    pub fn is_crowd_next(&self) -> bool {
        self.table.turns.is_crowd_next()
    }

    /// Lets the players who are waiting go before the next connection that has not logged in.
    pub fn end_crowds_spell(&mut self) {
        self.table.turns.end_crowds_spell();
    }

    pub fn has_ready(&self, owner: ObjId) -> bool {
        self.table.has_ready(owner)
    }

    /// Takes the task at the head of the owner's ready queue.
    #[inline]
    pub fn take_ready(&mut self, owner: ObjId) -> Option<Task> {
        self.table.take_ready(owner)
    }

    /// Charges the owner for a turn from `start` until [`now`](Self::now). Returns whether they stay in the line.
    #[inline]
    pub fn end_turn(&mut self, turn: Turn, start: Micros, has_input: impl FnOnce() -> bool) -> bool {
        let cost = self.now - start;
        self.table.turns.now = self.now;
        let next_turn = self.table.turns.charge(turn, cost);
        self.table.wake_due(self.now);
        let stays = self.table.has_ready(turn.owner) || has_input();
        if stays {
            self.table.turns.rejoin(next_turn);
        } else {
            self.table.turns.leave(turn.owner, cost);
            self.table.stand_down(turn.owner);
        }
        stays
    }

    /// The whole seconds that an owner in the line has used more than the others.
    pub fn lead_seconds(&self, owner: ObjId) -> u64 {
        self.table.turns.lead_seconds(owner)
    }
}
