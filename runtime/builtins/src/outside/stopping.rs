//! Telling work that was handed to another thread when to give up.

use std::sync::Arc;
use std::thread::{self, ThreadId};

use stampede_engine::{Cancelled, ShouldStop};
use stampede_vm::{Signals, Vm};

/// Made on the VM's thread, and sent with the job.
pub(crate) struct StopCondition {
    signals: Arc<Signals>,
    vm_thread: ThreadId,
}

impl StopCondition {
    pub fn new(vm: &Vm) -> StopCondition {
        StopCondition { signals: Arc::clone(vm.signals()), vm_thread: thread::current().id() }
    }

    /// True once the task is killed or, if the job holds up the VM because threads are off, out of seconds.
    pub fn watch(self, cancelled: &Cancelled) -> ShouldStop {
        let cancelled = cancelled.clone();
        let holds_vm = thread::current().id() == self.vm_thread;
        Arc::new(move || cancelled.is_set() || holds_vm && self.signals.out_of_time())
    }
}
