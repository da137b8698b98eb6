//! What a server does after another has taken the world: it relays for its TLS and WebSocket clients until they
//! leave, and the first one stays as the keeper.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use stampede_engine::Engine;
use stampede_engine::handover::release_outside;

use super::checkpoints::Checkpoints;
use super::handing_over::{Duty, Replaced};
use super::state::{Server, SharedFrontend};
use crate::net::handover::Remnant;
use crate::restart::candidate::Successor;
use crate::restart::keeper::{Keeper, KeeperLink};
use crate::{allocator, engine};

/// How often it looks whether its last client has left.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// By this time the keeper has heard of the successor, which has settled, and most replaced servers have gone.
const SETTLING_TIME: Duration = Duration::from_secs(1);

struct Retired {
    /// Freeing it is work, which is put off until things have settled.
    world: Option<Engine>,
    frontend: SharedFrontend,
    remnant: Remnant,
    since: Instant,
}

pub fn run(server: Server, checkpoints: Checkpoints, replaced: Replaced) -> ExitCode {
    let Server { mut engine, frontend, admin } = server;
    let Replaced { successor, remnant, duty } = replaced;
    drop(admin);
    drop(checkpoints);
    release_outside(&mut engine);
    let mut retired = Retired { world: Some(engine), frontend, remnant, since: Instant::now() };
    let exit = match duty {
        Duty::Keep(keeper) => keep(&mut retired, keeper),
        Duty::Report(keeper) => relay(&mut retired, &keeper, successor),
    };
    engine::abandon(retired);
    exit
}

fn keep(retired: &mut Retired, mut keeper: Keeper) -> ExitCode {
    keeper.catch_faults();
    loop {
        let (is_done, signals) = retired.tend();
        if let Some(status) = keeper.tend(&signals) {
            retired.frontend.borrow_mut().network.stop();
            return keeper.end_like(status);
        }
        retired.rest(is_done);
    }
}

fn relay(retired: &mut Retired, keeper: &KeeperLink, successor: Successor) -> ExitCode {
    let mut successor = Some(successor);
    let mut dismissed_at = None;
    loop {
        let (is_done, signals) = retired.tend();
        if let Some(Successor { child, .. }) = &mut successor
            && let Ok(Some(status)) = child.try_wait()
        {
            keeper.report_end(Pid::from_child(child), status);
            successor = None;
        }
        for signal in signals {
            match &successor {
                // The keeper may have meant it for the world.
                Some(next) if retired.since.elapsed() < SETTLING_TIME => {
                    let _ = kill_process(next.process, signal);
                }
                _ if [Signal::TERM, Signal::INT].contains(&signal) => dismissed_at = Some(Instant::now()),
                _ => {}
            }
        }
        // If the world has been signalled too, its farewell has time to come through.
        if is_done || dismissed_at.is_some_and(|then| then.elapsed() >= SETTLING_TIME) {
            return ExitCode::SUCCESS;
        }
        retired.rest(is_done);
    }
}

impl Retired {
    /// Gives whether the last client has left, and the signals that somebody has sent.
    fn tend(&self) -> (bool, Vec<Signal>) {
        let network = &self.frontend.borrow().network;
        // Asked first, since a client who is still to be passed on counts, and a signal may come meanwhile.
        let is_done = self.remnant.is_done(network);
        let signals = self.remnant.tend(network).into_iter().filter_map(Signal::from_named_raw);
        (is_done, signals.filter(|signal| ![Signal::CHILD, Signal::XFSZ].contains(signal)).collect())
    }

    fn rest(&mut self, is_done: bool) {
        if self.since.elapsed() >= SETTLING_TIME && self.world.take().is_some() {
            allocator::shrink_for_good();
        }
        match is_done && self.world.is_none() {
            _ if self.frontend.borrow().network.has_arrivals() => {}
            true => std::thread::park(),
            false => std::thread::park_timeout(POLL_INTERVAL),
        }
    }
}
