//! The main loop's share of the work: choosing what runs next, and what happens between tasks.

use std::time::Duration;

use stampede_connections::{Input, Terminal};
use stampede_profile::Cause;
use stampede_tasks::{Micros, NEVER, Turn, is_in_crowd, micros};
use stampede_value::{Str, handles_made};

use crate::engine::Engine;
use crate::host::{Ground, Host};
use crate::spells::Spent;

/// What an owner did with a turn.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Work {
    Input,
    Background,
    Nothing,
}

impl Engine {
    /// Tells everyone who is connected, and runs no more tasks.
    pub fn announce_shutdown(&mut self, message: &str) {
        self.host.shutting_down = true;
        self.host.offloads.finish_writing();
        self.host.connections.broadcast(format!("*** Shutting down: {message} ***").as_bytes());
    }

    /// How long the loop may sleep if nothing arrives. None means for ever.
    pub fn next_wakeup(&self) -> Option<Duration> {
        let Host { tasks, connections, jobs, memory, .. } = &self.host;
        if tasks.has_work_now() || jobs.has_results() || connections.has_chores() || self.has_values_to_tend()
        {
            return Some(Duration::ZERO);
        }
        let deadline = tasks.next_deadline().unwrap_or(NEVER).min(memory.next_wakeup());
        let deadline = deadline.min(connections.next_login_check().map_or(NEVER, micros));
        (deadline != NEVER).then(|| Duration::from_micros(deadline.saturating_sub(tasks.clock.now())))
    }

    /// Runs tasks until none is ready, `slice` has passed, or one has asked for a checkpoint or a shutdown.
    pub fn run_ready(&mut self, slice: Duration) {
        self.host.profiler.enter(Cause::Tasks);
        let now = self.host.tasks.read_clock();
        let mut end = now.saturating_add(micros(slice));
        if self.host.connections.next_login_check().is_some_and(|due| now >= micros(due)) {
            self.time_out_logins(Duration::from_micros(now));
        }
        self.tidy_connections();
        let mut spent = Spent::default();
        while !(std::mem::take(&mut self.host.interrupted) || self.host.shutting_down) {
            self.host.check_memory(&self.vm);
            if self.host.jobs.has_results() {
                self.host.finish_jobs(&mut self.vm);
            }
            if self.has_values_to_tend() {
                self.host.profiler.enter(Cause::Collecting);
                end = end.saturating_add(self.tend_values(&mut spent));
                self.host.profiler.enter(Cause::Tasks);
            }
            let Host { tasks, connections, .. } = &mut self.host;
            let started = tasks.now();
            // Input that is yet to be delivered also comes before an idle task.
            let Some(turn) = tasks.next_turn(|| !connections.frontend.has_events()) else { break };
            if self.host.hold_back(&self.vm.world, turn.owner) {
                continue;
            }
            let work = match self.host.throttle.is_on() || self.spells.back_pressure.is_on() {
                false => self.use_turn(turn),
                true if let Some(work) = self.use_throttled_turn(turn, started) => work,
                true => continue,
            };
            if self.host.connections.has_chores() {
                self.tidy_connections();
            }
            self.end_turn(turn, started, work);
            // The crowd's turn may be a password's hash, which a player's output must not wait for.
            let is_output_due = self.host.tasks.is_crowd_next() && !is_in_crowd(turn.owner);
            if is_output_due
                || self.host.tasks.now() >= end
                || (work == Work::Background && self.host.frontend().has_events())
            {
                self.host.interrupted = true;
            }
        }
    }

    /// An owner's input comes before their background tasks.
    fn use_turn(&mut self, turn: Turn) -> Work {
        let who = turn.owner;
        let is_held = self.host.pending_logins.holds_input_of(who);
        let input = if is_held { None } else { self.host.connections_mut().next_input(who) };
        let Some(input) = input else {
            let Some(task) = self.host.tasks.take_ready(who) else { return Work::Nothing };
            self.host.note_wait_since(task.wanted_since());
            self.run_waiting_task(task);
            return Work::Background;
        };
        self.host.note_input_since(turn.since);
        match input {
            Input::Command(line) => self.run_command(who, line),
            Input::Login(line) => self.run_login_command(who, line),
            Input::Program(programming) => self.finish_programming(who, &programming),
            Input::OutOfBand(line) => {
                let id = self.host.tasks.new_id();
                self.call_with_line(id, who, &Str::new("do_out_of_band_command"), line);
            }
            Input::Answer(reader, result) => {
                if let Some(task) = self.host.tasks.take_with_result(reader, result) {
                    self.run_waiting_task(task);
                }
            }
            Input::Absorbed => {}
        }
        Work::Input
    }

    /// For when saving or finalising is far behind. None if the owner must wait.
    #[cold]
    fn use_throttled_turn(&mut self, turn: Turn, started: Micros) -> Option<Work> {
        let who = turn.owner;
        let Host { tasks, connections, throttle, .. } = &mut self.host;
        let has_input = connections.terminal(who).is_some_and(Terminal::has_work);
        let ground = if has_input { Ground::Foreground } else { Ground::Background };
        if !throttle.allows(who, ground, started) && (has_input || tasks.has_ready(who)) {
            throttle.hold(who, tasks);
            return None;
        }
        if !has_input && self.spells.back_pressure.hold_back(who, tasks) {
            return None;
        }
        let made_before = handles_made();
        let work = self.use_turn(turn);
        let now = self.host.tasks.clock.now();
        if self.host.throttle.is_on() {
            self.host.throttle.charge(who, ground, now - started);
        }
        if work == Work::Background {
            self.spells.back_pressure.charge(who, handles_made() - made_before, now);
        }
        Some(work)
    }

    /// Charges the owner for a turn that began at `start`.
    fn end_turn(&mut self, turn: Turn, start: Micros, work: Work) {
        let Host { tasks, connections, pending_logins, .. } = &mut self.host;
        // A background turn has just read the clock. A line may have been handled without any task.
        if work != Work::Background {
            tasks.read_clock();
        }
        let has_input = || {
            connections.terminal(turn.owner).is_some_and(Terminal::has_work)
                && !pending_logins.holds_input_of(turn.owner)
        };
        if !tasks.end_turn(turn, start, has_input) {
            connections.drop_if_exhausted(turn.owner);
        }
        connections.check_logins_soon(Duration::from_micros(tasks.now()));
    }
}
