//! A last attempt to save the world when the process faults, as the old servers make.
//!
//! Nothing here is safe in a signal handler, and the world may be half way through a change. The process is
//! lost anyway, so the worst outcome is a useless file beside the good one; an alarm ends a dump that hangs.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};
use std::thread::Thread;

use libc::c_int;

use super::panics;
use super::state::Server;
use crate::restart::keeper::FATAL_SIGNALS;

const DUMP_SECONDS: u32 = 600;

/// The dump cannot use the VM thread's own stack, whose overflow may be the fault.
const RESCUE_STACK_BYTES: usize = 64 << 20;

struct Rescue {
    process: u32,
    vm_thread: Thread,
    output: PathBuf,
}

static RESCUE: OnceLock<Rescue> = OnceLock::new();
static SIGNAL_ELSEWHERE: AtomicI32 = AtomicI32::new(0);

thread_local! {
    static THIS_THREADS_SERVER: Cell<*mut Server> = const { Cell::new(null_mut()) };
}

/// Runs `work`, during which a fault on any thread leads to a panic dump of `server` beside `output`.
pub fn guard<T>(server: &mut Server, output: &Path, work: impl FnOnce(&mut Server) -> T) -> T {
    RESCUE.get_or_init(|| Rescue {
        process: std::process::id(),
        vm_thread: std::thread::current(),
        output: output.into(),
    });
    THIS_THREADS_SERVER.set(&raw mut *server);
    let stack = Box::leak(Box::<[u8]>::new_uninit_slice(RESCUE_STACK_BYTES));
    let stack = libc::stack_t { ss_sp: stack.as_mut_ptr().cast(), ss_flags: 0, ss_size: stack.len() };
    // SAFETY: the stack is leaked, so it outlives the thread.
    unsafe { libc::sigaltstack(&stack, null_mut()) };
    set_handler(on_fault as extern "C" fn(c_int) as libc::sighandler_t);
    let result = work(server);
    disarm();
    result
}

/// Makes the next fault end the process at once.
pub fn disarm() {
    set_handler(libc::SIG_DFL);
}

/// The signal with which another thread has stopped for good, if one has.
pub fn signal_elsewhere() -> Option<c_int> {
    Some(SIGNAL_ELSEWHERE.load(Ordering::Relaxed)).filter(|&signal| signal != 0)
}

fn set_handler(handler: libc::sighandler_t) {
    for signal in FATAL_SIGNALS {
        // SAFETY: `sigaction` is plain data, and the handler is SIG_DFL or takes the signal's number.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (handler, libc::SA_ONSTACK);
            libc::sigaction(signal, &action, null_mut());
        }
    }
}

extern "C" fn on_fault(signal: c_int) {
    let Some(Rescue { vm_thread, output, .. }) =
        RESCUE.get().filter(|rescue| rescue.process == std::process::id())
    else {
        // A checkpointer has inherited this handler. Its parent still has the world.
        disarm();
        std::process::abort();
    };
    // SAFETY: it takes no pointer, and SIGALRM's default action ends the process.
    unsafe { libc::alarm(DUMP_SECONDS) };
    // SAFETY: `guard` is still on this thread's stack, and the code that was using the VM never resumes.
    if let Some(server) = unsafe { THIS_THREADS_SERVER.get().as_mut() } {
        panics::dump_and_abort(server, output, &format!("Caught signal {signal}"));
    }
    SIGNAL_ELSEWHERE.store(signal, Ordering::Relaxed);
    vm_thread.unpark();
    loop {
        rustix::event::pause();
    }
}
