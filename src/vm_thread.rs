//! The thread that MOO code runs on.

use anyhow::Context;

/// Compiled verbs call each other on the native stack. Only the pages that are touched cost memory.
const VM_STACK_BYTES: usize = 256 << 20;

/// Runs `work` on a thread whose stack is large enough for MOO code.
pub fn on_vm_thread<T: Send>(work: impl FnOnce() -> anyhow::Result<T> + Send) -> anyhow::Result<T> {
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().name("vm".into()).stack_size(VM_STACK_BYTES);
        let thread = builder.spawn_scoped(scope, work).context("cannot start the VM thread")?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
