//! Telling work that was handed to `stampede_tasks::background` when to give up.

use std::sync::Arc;
use std::thread::{self, ThreadId};

use stampede_tasks::Cancelled;
use stampede_vm::{Signals, Vm};

/// Made on the VM's thread, and sent with the job.
pub(crate) struct Patience {
    signals: Arc<Signals>,
    vm_thread: ThreadId,
}

impl Patience {
    pub fn new(vm: &Vm) -> Patience {
        Patience { signals: Arc::clone(vm.signals()), vm_thread: thread::current().id() }
    }

    /// True once the task is killed or, if the job holds up the VM because threads are off, out of seconds.
    pub fn watch(self, cancelled: &Cancelled) -> Arc<dyn Fn() -> bool + Send + Sync> {
        let (cancelled, holds_vm) = (cancelled.clone(), thread::current().id() == self.vm_thread);
        Arc::new(move || cancelled.is_set() || holds_vm && self.signals.out_of_time())
    }
}
