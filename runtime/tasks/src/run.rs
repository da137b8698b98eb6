//! The main loop's share of the work: choosing what runs next, and what happens between tasks.

use std::time::Duration;

use stampede_value::{Error, List, ObjId, SYSTEM, Str, Value};
use stampede_vm::Vm;

use crate::clock::{Micros, NEVER, SECOND};
use crate::commands::run_command;
use crate::finalizing::finalize_values;
use crate::input::{Kind, Line, Wanted};
use crate::jobs::finish_jobs;
use crate::launch::{call_with_line, run_hook, run_waiting_task};
use crate::login::{report_lost_connections, run_login_command, tidy_connections, time_out_logins};
use crate::memory::{check_memory, hold_back};
use crate::scheduler::{Scheduler, scheduler, scheduler_ref};
use crate::task::{Body, TaskId};
use crate::turns::Turn;

/// What an owner did with a turn.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Work {
    Input,
    Background,
    Nothing,
}

/// Tells the world that the server has started.
pub fn start(vm: &mut Vm) {
    publish_integer_limits(vm);
    report_lost_connections(vm);
    run_hook(vm, "server_started", List::new());
}

/// Gives `$maxint` and `$minint` the limits of this server's integers, where the dialect does that.
fn publish_integer_limits(vm: &mut Vm) {
    if vm.dialect().publishes_integer_limits() {
        for (name, limit) in [("maxint", i64::MAX), ("minint", -i64::MAX)] {
            if let Some(property) = vm.world.find_property(SYSTEM, &Str::new(name)) {
                vm.world.set_property_value(property, Value::Int(limit));
            }
        }
    }
}

/// Tells everyone who is connected, and runs no more tasks.
pub fn announce_shutdown(vm: &mut Vm, message: &str) {
    let scheduler = scheduler(vm);
    scheduler.shutting_down = true;
    scheduler.broadcast(format!("*** Shutting down: {message} ***").as_bytes());
}

/// How long the loop may sleep if nothing arrives. None means for ever.
pub fn next_wakeup(vm: &Vm) -> Option<Duration> {
    let scheduler = scheduler_ref(vm);
    if !scheduler.waiting.turns.is_empty()
        || scheduler.waiting.has_idle()
        || scheduler.jobs.has_results()
        || scheduler.has_connections_to_tidy()
        || vm.world.has_finalization_work()
    {
        return Some(Duration::ZERO);
    }
    let deadline = scheduler.waiting.next_deadline().unwrap_or(NEVER).min(scheduler.next_timeout_check);
    let deadline = deadline.min(scheduler.memory.next_wakeup());
    (deadline != NEVER).then(|| Duration::from_micros(deadline.saturating_sub(scheduler.clock.now())))
}

/// Runs tasks until none is ready, `slice` has passed, or one has asked for a checkpoint or a shutdown.
pub fn run_ready(vm: &mut Vm, slice: Duration) {
    let now = scheduler(vm).read_clock();
    let mut end = now.saturating_add(slice.as_micros().try_into().unwrap_or(NEVER));
    if now >= scheduler(vm).next_timeout_check {
        time_out_logins(vm, now);
    }
    tidy_connections(vm);
    let mut is_finalizing = true;
    while !scheduler(vm).must_return() {
        check_memory(vm);
        if scheduler(vm).jobs.has_results() {
            finish_jobs(vm);
        }
        if is_finalizing && vm.world.has_finalization_work() {
            is_finalizing = finalize_values(vm);
            let finished_at = scheduler(vm).read_clock();
            end = if is_finalizing { end } else { end.saturating_add(finished_at - now) };
        }
        let started = scheduler(vm).now;
        let Some(turn) = scheduler(vm).next_turn() else { break };
        if hold_back(vm, turn.owner) {
            continue;
        }
        let work = use_turn(vm, turn.owner);
        if scheduler(vm).has_connections_to_tidy() {
            tidy_connections(vm);
        }
        let scheduler = scheduler(vm);
        scheduler.end_turn(turn, started, work);
        if scheduler.now >= end || (work == Work::Background && scheduler.frontend.has_events()) {
            scheduler.interrupted = true;
        }
    }
}

/// An owner's input comes before their background tasks.
fn use_turn(vm: &mut Vm, who: ObjId) -> Work {
    let scheduler = scheduler(vm);
    let Some(terminal) = scheduler.terminal(who).filter(|terminal| terminal.has_work()) else {
        let Some(task) = scheduler.waiting.take_ready(who) else { return Work::Nothing };
        run_waiting_task(vm, task);
        return Work::Background;
    };
    let reader = terminal.reader;
    let wanted = if terminal.holds_input && reader.is_none() { Wanted::OutOfBand } else { Wanted::First };
    let line = scheduler.take_input(who, wanted);
    scheduler.lines_run += u64::from(line.is_some());
    match (line, reader) {
        (Some(Line::OutOfBand(line)), _) => {
            let id = scheduler.new_task_id();
            call_with_line(vm, id, who, &Str::new("do_out_of_band_command"), line);
        }
        (Some(Line::InBand(line)), Some(reader)) => {
            if let Some(result) = scheduler.offer_to_reader(who, line) {
                end_read(vm, who, reader, result);
            }
        }
        (Some(Line::InBand(line)), None) if who < 0 => run_login_command(vm, who, line),
        (Some(Line::InBand(line)), None) => run_command(vm, who, line),
        (None, Some(reader)) => end_read(vm, who, reader, Value::Err(Error::InvArg)),
        (None, None) => {}
    }
    Work::Input
}

fn end_read(vm: &mut Vm, who: ObjId, reader: TaskId, result: Value) {
    let scheduler = scheduler(vm);
    scheduler.terminals.get_mut(&who).into_iter().for_each(|terminal| terminal.stop_reading());
    if let Some(mut task) = scheduler.waiting.remove(reader) {
        if let Body::Suspended { value, .. } = &mut task.body {
            *value = result;
        }
        run_waiting_task(vm, task);
    }
}

impl Scheduler {
    fn read_clock(&mut self) -> Micros {
        self.now = self.clock.now();
        self.now
    }

    /// An idle task gets a turn only if nothing else wants one, not even input that is yet to be delivered.
    fn next_turn(&mut self) -> Option<Turn> {
        self.waiting.wake_due(self.now);
        if self.waiting.turns.is_empty() && self.waiting.has_idle() && !self.frontend.has_events() {
            self.waiting.wake_idle();
        }
        self.waiting.turns.take()
    }

    /// What the reader's built-in returns, unless it is in the middle of an HTTP message.
    fn offer_to_reader(&mut self, who: ObjId, line: Str) -> Option<Value> {
        let Some(http) = &mut self.terminals.get_mut(&who)?.http else { return Some(line.into()) };
        let (message, unused) = http.feed(&line)?;
        if !unused.is_empty() {
            self.queue_input(who, Kind::InBand, unused, true);
        }
        Some(message)
    }

    fn must_return(&mut self) -> bool {
        std::mem::take(&mut self.interrupted) || self.shutting_down
    }

    fn has_connections_to_tidy(&self) -> bool {
        !self.under_review.is_empty() || !self.switches.is_empty()
    }

    /// Charges the owner for a turn that began at `start`.
    fn end_turn(&mut self, turn: Turn, start: Micros, work: Work) {
        // A background turn has just read the clock. A line may have been handled without any task.
        let now = if work == Work::Background { self.now } else { self.read_clock() };
        let next_turn = self.waiting.turns.charge(turn, now - start);
        self.waiting.wake_due(now);
        let who = turn.owner;
        if self.waiting.has_ready(who) || self.terminal(who).is_some_and(|terminal| terminal.has_work()) {
            self.waiting.turns.rejoin(next_turn);
        } else {
            self.waiting.turns.leave(now - start);
            self.waiting.stand_down(who);
            if self.terminal(who).is_some_and(|terminal| terminal.is_exhausted()) {
                self.terminals.remove(&who);
            }
        }
        if !self.awaiting_login.is_empty() {
            // The task may have changed `connect_timeout`.
            self.next_timeout_check = self.next_timeout_check.min(now + SECOND);
        }
    }
}
