//! What a server does after another has taken the world: it relays for its TLS and WebSocket clients until they
//! leave, and passes signals on.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use stampede_engine::handover::release_outside;

use super::checkpoints::Checkpoints;
use super::handing_over::{Duty, Replaced};
use super::state::Server;
use crate::{allocator, engine};

/// How often it looks whether its last client has left.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// Freeing a world is work. Most processes are gone by this time, and the new server has settled.
const FREEING_DELAY: Duration = Duration::from_secs(1);

pub fn run(server: Server, checkpoints: Checkpoints, replaced: Replaced) -> ExitCode {
    let Server { mut engine, frontend, admin } = server;
    let Replaced { mut successor, remnant, mut duty } = replaced;
    drop(admin);
    drop(checkpoints);
    release_outside(&mut engine);
    let mut world = Some(engine);
    let retired_at = Instant::now();
    let mut has_successor_ended = false;
    let exit = loop {
        let network = &frontend.borrow().network;
        // Asked first, since a client who is still to be passed on counts, and a signal may come meanwhile.
        let is_done = remnant.is_done(network);
        let signals = remnant.tend(network).into_iter().filter_map(Signal::from_named_raw);
        let signals: Vec<_> =
            signals.filter(|signal| ![Signal::CHILD, Signal::XFSZ].contains(signal)).collect();
        match &mut duty {
            Duty::Keep(keeper) => {
                if let Some(status) = keeper.tend(&signals) {
                    break Some(status);
                }
            }
            Duty::Report(keeper) if !has_successor_ended => {
                if let Ok(Some(status)) = successor.child.try_wait() {
                    keeper.report_end(Pid::from_child(&successor.child), status);
                    has_successor_ended = true;
                }
                // The keeper may have sent them just before it heard of the successor.
                for signal in signals.into_iter().filter(|_| !has_successor_ended) {
                    let _ = kill_process(successor.process, signal);
                }
            }
            Duty::Report(_) => {}
        }
        if is_done && matches!(duty, Duty::Report(_)) {
            break None;
        }
        if retired_at.elapsed() >= FREEING_DELAY && world.take().is_some() {
            allocator::shrink_for_good();
        }
        match is_done && world.is_none() {
            true if network.has_arrivals() => {}
            true => std::thread::park(),
            false => std::thread::park_timeout(POLL_INTERVAL),
        }
    };
    engine::abandon(world);
    match (duty, exit) {
        (Duty::Keep(keeper), Some(status)) => {
            frontend.borrow_mut().network.stop();
            keeper.end_like(status)
        }
        _ => ExitCode::SUCCESS,
    }
}
