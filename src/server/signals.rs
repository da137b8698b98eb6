//! What each signal does. They arrive through the network thread and are acted on between tasks.

use std::io;

use libc::{SIGCHLD, SIGINT, SIGTERM, c_int};
use stampede_tasks::Frontend;
use stampede_vm::Vm;

use super::frontend::frontend;
use crate::net::Network;

/// Until this is called, a signal ends the process in the usual way, with nothing to save.
pub fn catch(network: &Network) -> io::Result<()> {
    [SIGINT, SIGTERM, SIGCHLD].into_iter().try_for_each(|signal| network.catch_signal(signal))
}

pub fn handle(vm: &mut Vm, signal: c_int) {
    // SIGCHLD only wakes the main loop, which then finds that its checkpointer has ended.
    if signal != SIGCHLD {
        frontend(vm).request_shutdown("shutdown signal received".into(), false);
    }
}
