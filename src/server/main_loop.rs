//! The loop that takes input, runs tasks, releases output, and sleeps when there is none of that to do.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use stampede_connections::message_lines;
use stampede_profile::Cause;
use stampede_value::{SYSTEM, Value};

use super::checkpoints::Checkpoints;
use super::frontend::Shutdown;
use super::handing_over::Replaced;
use super::operator::Operator;
use super::state::Server;
use super::{crashes, panics, signals};
use crate::net::{Arrivals, WorldSettings};

/// How long tasks run before output is released and new input is looked at. Players in one room then share
/// a write between several commands.
const TIME_SLICE: Duration = Duration::from_millis(2);

const KEPT_EVENTS: usize = 16 << 10;
const SETTINGS_REFRESH: Duration = Duration::from_millis(100);
const DEFAULT_NAME_LOOKUP_SECONDS: i64 = 5;
const SERVER_FULL: &[&str] = &[
    "*** Sorry, but the server cannot accept any more connections right now.",
    "*** Please try again later.",
];

pub enum Ending {
    Shutdown(Shutdown),
    Replaced(Replaced),
}

/// Runs the world until it is told to stop, cannot go on, or has gone to another process.
pub fn run(server: &mut Server, checkpoints: &mut Checkpoints, operator: &mut Operator) -> Ending {
    catch_unwind(AssertUnwindSafe(|| turn_until_stopped(server, checkpoints, operator))).unwrap_or_else(
        |_| Ending::Shutdown(Shutdown { message: "an internal error outside any task".into(), panic: true }),
    )
}

fn turn_until_stopped(server: &mut Server, checkpoints: &mut Checkpoints, operator: &mut Operator) -> Ending {
    if let Some(timeline) = &mut server.engine.host.profiler.timeline {
        timeline.begin_play();
    }
    server.engine.start();
    checkpoints.restart_timer(server);
    let mut arrivals = Arrivals::default();
    let mut settings_shared = Instant::now();
    loop {
        if let Some(shutdown) = reason_to_stop(server, checkpoints) {
            return Ending::Shutdown(shutdown);
        }
        if let Some(replaced) = operator.tend(server, checkpoints) {
            return Ending::Replaced(replaced);
        }
        checkpoints.tend(server);
        let wait = time_to_sleep(server, checkpoints).min(operator.time_until_needed());
        // Before every sleep, so that a client who connects to an idle server meets the current options.
        if !wait.is_zero() || settings_shared.elapsed() > SETTINGS_REFRESH {
            share_settings(server);
            settings_shared = Instant::now();
        }
        server.engine.host.profiler.enter(Cause::Network);
        match wait.is_zero() {
            true => server.frontend().network.flush(),
            false => server.frontend().network.flush_before_rest(),
        }
        rest(server, wait);
        let first_arrived = server.frontend().network.collect_with_time(&mut arrivals);
        if let Some(time) = first_arrived.filter(|_| !arrivals.events.is_empty()) {
            server.engine.host.note_arrival(time);
        }
        arrivals.events.drain(..).for_each(|event| server.engine.deliver(event));
        arrivals.events.shrink_to(KEPT_EVENTS);
        arrivals.signals.drain(..).for_each(|signal| signals::handle(&mut server.engine, signal));
        if server.frontend().shutdown.is_none() {
            server.engine.run_ready(TIME_SLICE);
        }
    }
}

/// Sleeps for up to `wait`, and lets those who time the loop know that it is about to look at its input.
fn rest(server: &mut Server, wait: Duration) {
    let Server { engine, admin, .. } = server;
    engine.host.note_output_sent();
    let are_tasks_held = !engine.host.throttle.waiting().is_empty();
    let mut rest = engine.host.profiler.begin_rest(wait);
    let mut sleep = || match &mut rest {
        Some(rest) => rest.sleep(),
        None if wait.is_zero() => {}
        None => std::thread::park_timeout(wait),
    };
    match admin {
        Some(admin) => admin.channel.rest(engine, sleep),
        None => sleep(),
    }
    if let Some(rest) = rest {
        engine.host.profiler.end_rest(rest, are_tasks_held);
    }
}

/// Asked before anything is saved, so that a damaged world never replaces a good one.
fn reason_to_stop(server: &mut Server, checkpoints: &Checkpoints) -> Option<Shutdown> {
    if let Some(signal) = crashes::signal_elsewhere() {
        return Some(Shutdown { message: format!("Caught signal {signal}"), panic: true });
    }
    if std::mem::take(&mut server.frontend().suspect) {
        if let Err(damage) = panics::audit(&server.engine, checkpoints.path()) {
            return Some(Shutdown {
                message: format!("an internal error damaged the world: {damage}"),
                panic: true,
            });
        }
        tracing::warn!("INTERNAL ERROR: no damage to the world was found, so play goes on");
    }
    server.frontend().shutdown.take()
}

fn time_to_sleep(server: &Server, checkpoints: &Checkpoints) -> Duration {
    let outside = server.frontend();
    // A wait for the compile thread may have used up the unpark that announced an arrival.
    if outside.shutdown.is_some() || outside.suspect || outside.network.has_arrivals() {
        return Duration::ZERO;
    }
    let until_checkpoint = checkpoints.time_until_needed(outside.checkpoint_requested);
    drop(outside);
    server.engine.next_wakeup().map_or(until_checkpoint, |until_task| until_task.min(until_checkpoint))
}

/// Copies the `$server_options` that the network thread needs to it.
pub fn share_settings(server: &Server) {
    let integer = |name| server.engine.vm.world.server_option(name).as_ref().and_then(Value::as_int);
    let seconds = integer("name_lookup_timeout").unwrap_or(DEFAULT_NAME_LOOKUP_SECONDS);
    let looks_up = seconds > 0 && integer("no_name_lookup").unwrap_or(0) == 0;
    let full = message_lines(&server.engine.vm.world, SYSTEM, "server_full_msg", SERVER_FULL);
    let settings = WorldSettings {
        name_lookup_timeout: looks_up.then(|| Duration::from_secs(seconds.unsigned_abs())),
        server_full_message: full
            .iter()
            .flat_map(|line| [line.as_bytes(), b"\r\n"])
            .collect::<Vec<_>>()
            .concat(),
    };
    server.frontend().network.configure(settings);
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::rc::Rc;

    use clap::Parser;
    use stampede_engine::{Engine, compile};
    use stampede_tasks::Clock;
    use stampede_value::Dialect;
    use stampede_vm::{Builtin, Stop, Vm};

    use super::*;
    use crate::cli::Cli;
    use crate::control::Listener;
    use crate::net::Network;
    use crate::server::frontend::ServerFrontend;
    use crate::server::handing_over::Restarts;
    use crate::server::ports::{PortDefaults, Reach};
    use crate::{engine, starter};

    /// Runs a task that calls `fault`, then one that shuts the server down.
    fn outcome_of(fault: fn(&mut Vm, &[Value]) -> Result<Value, Stop>) -> Shutdown {
        let options = Cli::parse_from(["stampede", "in.db", "out.db"]).options;
        let defaults = PortDefaults::new(&options.network, Reach::ThisMachine);
        let outside = ServerFrontend::new(Network::start(options.clients).unwrap(), defaults);
        let mut builtins = stampede_builtins::table(Dialect::ToastStunt);
        let model = *builtins.iter().find(|builtin| builtin.name == "dump_database").unwrap();
        builtins.push(Builtin { name: "fault", function: fault, ..model });
        let world = starter::build(Dialect::ToastStunt, None);
        let boot = |frontend| Ok(Engine::new(world, builtins, frontend, Clock::system()));
        let mut server = Server::boot(&Rc::new(RefCell::new(outside)), boot).unwrap();

        let code = br#"fork (0) fault(); shutdown("from the faulty task"); endfork fork (0.05) shutdown("later"); endfork"#;
        let program = compile(&server.engine.vm, code).unwrap();
        let wizard = engine::first_wizard(&server.engine.vm.world).unwrap();
        server.engine.run_program(program, wizard, None);
        let directory = tempfile::tempdir().unwrap();
        let output = directory.path().join("out.db");
        let mut operator =
            Operator::new(Listener::open(&output, None), &output, Restarts::new(Ok("none".into()), None));
        match run(&mut server, &mut Checkpoints::to(output).unwrap(), &mut operator) {
            Ending::Shutdown(shutdown) => shutdown,
            Ending::Replaced(_) => panic!("nobody asked for a restart"),
        }
    }

    #[test]
    fn a_fault_that_leaves_the_world_sound_ends_only_its_task() {
        let Shutdown { message, panic } = outcome_of(|_, _| panic!("a harmless fault"));
        assert!(!panic && message.ends_with("later"), "{message}");
    }

    #[test]
    fn a_fault_that_damages_the_world_leads_to_a_panic_dump() {
        let Shutdown { message, panic } = outcome_of(|vm, _| {
            vm.world.set_location(1, 1, None);
            panic!("half way through a change")
        });
        assert!(panic && message.contains("Cycle in location chain of #1"), "{message}");
    }
}
