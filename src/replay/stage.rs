//! One server, to which lines are typed one at a time, each after the last has settled.
//!
//! A line is followed by the side door's `echo` on the same connection, whose answer shows that the line was taken, as
//! a command or by a prompt. Then the console lists the tasks until the line has left none that is due soon. A server
//! has sent a task's output before it answers a later question, so all that has come by then belongs to this line.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use stampede_value::{NOTHING, ObjId};

use super::clients::{Clients, Echo};
use super::meter::Meter;
use super::task_watch::{Listing, TaskWatch};
use super::transcript::Output;
use crate::rig::{Console, Contender, Process, ScratchWorld, interrupt};

/// Without an echo for this long, the console is asked whether the server is free.
const ECHO_PATIENCE: Duration = Duration::from_millis(250);
/// A server that gives no answer and does no work for this long is not going to answer.
const IDLE_PATIENCE: Duration = Duration::from_secs(10);
const CLOSE_PATIENCE: Duration = Duration::from_secs(5);
const SHORTEST_NAP: Duration = Duration::from_millis(1);
const LONGEST_NAP: Duration = Duration::from_millis(50);
/// With this much output at once, the server may have had more than the socket would take.
const FULL_SOCKET_BYTES: usize = 1 << 15;

/// What the server calls a connection, and how it can be spoken to.
#[derive(Clone, Copy)]
pub struct Seat {
    pub connection: u64,
    pub object: ObjId,
    /// In binary mode, or with out-of-band lines off, an `echo` would be input to the world.
    is_raw: bool,
}

/// One event's results.
pub struct Step {
    pub output: Output,
    pub processor_time: Duration,
    /// Until the line's task first ended or suspended.
    pub latency: Duration,
}

pub struct Stage {
    pub server: Process,
    pub console: Console,
    clients: Clients,
    listing: Listing,
    watch: TaskWatch,
    meter: Meter,
    /// How many seconds after a command its tasks may be due, to be waited for.
    horizon: u32,
    started: Instant,
    echoes: u64,
    latency: Duration,
    is_unsettled: bool,
}

impl Stage {
    pub fn start(contender: &Contender, world: &ScratchWorld, horizon: u32) -> anyhow::Result<Stage> {
        let started = Instant::now();
        let server = contender.start(world)?;
        let console = Console::open(&server)?;
        let mut stage = Stage {
            clients: Clients::new(server.door().clone())?,
            meter: Meter::new(&server),
            server,
            console,
            listing: Listing::default(),
            watch: TaskWatch::default(),
            horizon,
            started,
            echoes: 0,
            latency: Duration::ZERO,
            is_unsettled: false,
        };
        stage.let_start_up_finish()?;
        Ok(stage)
    }

    /// Tasks that came due since the dump all run now.
    fn let_start_up_finish(&mut self) -> anyhow::Result<()> {
        self.settle(NOTHING, 0)?;
        self.finish_step();
        Ok(())
    }

    pub fn age(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn compiling(&self) -> Duration {
        self.meter.compiling()
    }

    pub fn is_open(&self, seat: &Seat) -> bool {
        self.clients.is_open(seat.connection)
    }

    pub fn is_at_prompt(&self, seat: &Seat) -> bool {
        self.listing.is_reading(seat.object)
    }

    pub fn connect(&mut self, connection: u64) -> anyhow::Result<Seat> {
        let began = Instant::now();
        self.clients.add(connection, self.server.connect()?)?;
        let mut seat = Seat { connection, object: NOTHING, is_raw: false };
        self.exchange(&mut seat, Vec::new(), began)?;
        Ok(seat)
    }

    pub fn type_line(&mut self, seat: &mut Seat, line: &[u8]) -> anyhow::Result<()> {
        self.exchange(seat, [line, b"\r\n"].concat(), Instant::now())
    }

    /// A login may finish in a task that suspended, after the echo.
    pub fn identify(&mut self, seat: &mut Seat) -> anyhow::Result<()> {
        self.send(seat, Vec::new())?;
        self.meter.skip(&self.server);
        Ok(())
    }

    pub fn hang_up(&mut self, seat: &Seat) -> anyhow::Result<()> {
        let began = Instant::now();
        self.clients.hang_up(seat.connection);
        while self.is_open(seat) && began.elapsed() < CLOSE_PATIENCE {
            self.clients.listen(interrupt::POLL_INTERVAL)?;
        }
        self.clients.forget(seat.connection);
        self.latency += began.elapsed();
        self.settle(NOTHING, self.horizon)
    }

    /// Lets time pass. What the world prints meanwhile goes with the next step.
    pub fn pause(&mut self, length: Duration) -> anyhow::Result<()> {
        interrupt::sleep_until(Instant::now() + length)?;
        self.list_tasks(NOTHING)?;
        self.watch.look(&self.listing, 0);
        self.watch.end_command(&self.listing);
        self.clients.drain()?;
        self.clients.lines().iter_mut().for_each(|line| line.is_uncertain = true);
        self.skip_processor_time();
        Ok(())
    }

    /// For after the console has been used.
    pub fn skip_processor_time(&mut self) {
        self.meter.skip(&self.server);
    }

    pub fn finish_step(&mut self) -> Step {
        let (lines, is_cut) = self.clients.take_lines();
        let is_unsettled = std::mem::take(&mut self.is_unsettled) || is_cut;
        Step {
            output: Output { lines, is_unsettled, age: self.age() },
            processor_time: self.meter.take(),
            latency: std::mem::take(&mut self.latency),
        }
    }

    fn exchange(&mut self, seat: &mut Seat, bytes: Vec<u8>, began: Instant) -> anyhow::Result<()> {
        let taken = self.send(seat, bytes)?;
        self.latency += taken.saturating_duration_since(began);
        self.settle(seat.object, self.horizon)?;
        seat.is_raw = self.listing.is_raw;
        Ok(())
    }

    /// Gives when the bytes had been taken.
    fn send(&mut self, seat: &mut Seat, mut bytes: Vec<u8>) -> anyhow::Result<Instant> {
        self.echoes += 1;
        if !seat.is_raw {
            bytes.extend(self.server.door().echo(self.echoes).as_bytes());
        }
        self.clients.send(seat.connection, &bytes)?;
        let patience = if seat.is_raw { Duration::ZERO } else { ECHO_PATIENCE };
        // A server that twice answers the console has taken the line, so the echo was flushed or read as input.
        for _ in 0..2 {
            let asked = Instant::now();
            while self.is_open(seat) && self.clients.echo(self.echoes).is_none() && asked.elapsed() < patience
            {
                self.clients.listen(patience)?;
            }
            if let Some(Echo { object, at, .. }) = self.clients.echo(self.echoes) {
                seat.object = object;
                return Ok(at);
            }
            if !self.is_open(seat) {
                break;
            }
            self.list_tasks(seat.object)?;
        }
        Ok(Instant::now())
    }

    fn list_tasks(&mut self, connection: ObjId) -> anyhow::Result<()> {
        let no_traceback = |line: &[u8]| {
            ensure!(!line.starts_with(b"(End of traceback)"), "it raised an error");
            Ok(())
        };
        let usual = std::mem::replace(&mut self.console.patience, IDLE_PATIENCE);
        let began = Instant::now();
        let mut used = Duration::ZERO;
        let outcome = loop {
            let asked = Instant::now();
            let answer =
                self.console.ask_and_listen(|door, number| door.tasks(number, connection), no_traceback);
            let outcome = answer.and_then(|answer| self.listing.update(answer));
            // A server that is still working may be in a long task.
            let mut is_busy = || {
                let before = std::mem::replace(&mut used, self.server.processor_time());
                used.saturating_sub(before) > IDLE_PATIENCE / 10
            };
            if outcome.is_ok() || asked.elapsed() < IDLE_PATIENCE || began.elapsed() > usual || !is_busy() {
                break outcome;
            }
        };
        self.console.patience = usual;
        outcome.context(
            "it did not list its tasks; delete the line if it changes #0:do_out_of_band_command or that verb's owner",
        )
    }

    fn settle(&mut self, connection: ObjId, horizon: u32) -> anyhow::Result<()> {
        let began = Instant::now();
        // The server's clock counts whole seconds, and may tick at once.
        let longest = Duration::from_secs(u64::from(horizon) + 2);
        let horizon = i64::from(horizon) + i64::from(horizon > 0);
        let mut nap = SHORTEST_NAP;
        let mut marked = 0;
        let mut is_late = false;
        let mut is_disturbed = false;
        let mut was_quiet = true;
        loop {
            self.meter.charge_work(&self.server);
            self.list_tasks(connection)?;
            let is_flooded = self.clients.drain()? >= FULL_SOCKET_BYTES;
            self.meter.charge_question(&self.server);
            let look = self.watch.look(&self.listing, horizon);
            is_disturbed |= look.is_disturbed;
            for line in &mut self.clients.lines()[marked..] {
                line.is_late |= is_late;
                line.is_uncertain |= is_disturbed;
                marked += 1;
            }
            // A task that ran just before the question may have its output sent after the answer.
            let is_quiet = !look.is_pending && !is_flooded;
            if is_quiet && was_quiet || began.elapsed() > longest {
                self.is_unsettled |= !is_quiet || look.is_borderline;
                self.watch.end_command(&self.listing);
                return Ok(());
            }
            was_quiet = is_quiet;
            is_late |= look.is_pending;
            if look.is_pending {
                let until = Instant::now() + nap;
                while let Some(left) = until.checked_duration_since(Instant::now()) {
                    self.clients.listen(left)?;
                }
                nap = (nap + nap / 2).min(LONGEST_NAP);
            }
        }
    }
}
