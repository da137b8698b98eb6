//! Keeps the replay and a server on one core while they take turns.
//!
//! They never work at once, so a second core only adds the cost of waking it. On a virtual machine that is more than
//! most commands cost, and the server would be charged for it. On one core the server's processor time is also up to
//! date whenever we read it.

use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

use super::meter::COMPILER_THREAD;
use crate::rig::Process;

/// When it is dropped this thread is free again, and so is whatever it starts next.
pub struct OneCore {
    usual: Option<CpuSet>,
}

impl OneCore {
    /// Where the system refuses, the figures are merely noisier.
    pub fn share_with(server: &Process) -> OneCore {
        let usual = sched_getaffinity(None).ok();
        let mut core = CpuSet::new();
        core.set(sched_getcpu().min(CpuSet::MAX_CPU - 1));
        if usual.is_some() && sched_setaffinity(None, &core).is_ok() {
            for thread in server.threads().iter().filter(|thread| thread.name != COMPILER_THREAD) {
                let _ = sched_setaffinity(Some(thread.id), &core);
            }
        }
        OneCore { usual }
    }
}

impl Drop for OneCore {
    fn drop(&mut self) {
        if let Some(usual) = &self.usual {
            let _ = sched_setaffinity(None, usual);
        }
    }
}
