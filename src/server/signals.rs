//! What each signal does. They arrive through the network thread and are acted on between tasks.

use std::io;

use libc::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ, c_int};
use stampede_engine::Engine;
use stampede_value::{List, Value};

use crate::log;
use crate::net::Network;

/// Until this is called, a signal ends the process in the usual way, with nothing to save.
pub fn catch(network: &Network) -> io::Result<()> {
    // Under nohup, a hang-up stays ignored.
    let hang_up = (!is_ignored(SIGHUP)).then_some(SIGHUP);
    let mut signals =
        [SIGINT, SIGTERM, SIGQUIT, SIGUSR1, SIGUSR2, SIGCHLD, SIGXFSZ].into_iter().chain(hang_up);
    signals.try_for_each(|signal| network.catch_signal(signal))
}

fn is_ignored(signal: c_int) -> bool {
    // SAFETY: `sigaction` is plain data, and with no new action the call only fills it in.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0 && current.sa_sigaction == libc::SIG_IGN
    }
}

pub fn handle(engine: &mut Engine, signal: c_int) {
    let offered = engine.vm.dialect().offers_user_signals_to_the_world();
    match signal {
        SIGUSR1 | SIGUSR2 if offered && is_handled_by_the_world(engine, signal) => {}
        SIGUSR1 if offered => log::reopen(),
        SIGUSR2 => {
            tracing::info!("CHECKPOINTING due to remote request signal.");
            engine.host.request_checkpoint();
        }
        SIGINT | SIGTERM | SIGUSR1 => engine.host.request_shutdown("shutdown signal received".into(), false),
        SIGHUP | SIGQUIT => engine.host.request_shutdown(format!("Caught signal {signal}"), true),
        // SIGCHLD only wakes the loop to find its checkpointer gone, and SIGXFSZ becomes a failed write.
        _ => {}
    }
}

fn is_handled_by_the_world(engine: &mut Engine, signal: c_int) -> bool {
    let name = Value::str(if signal == SIGUSR1 { "SIGUSR1" } else { "SIGUSR2" });
    engine.run_hook("handle_signal", List::from([name])).is_none_or(|answer| answer.is_true())
}
