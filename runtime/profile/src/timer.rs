//! Interrupts the VM thread at a steady rate, and keeps what shows where it was.
//!
//! Machine code stops only at calls and loop heads, which is too coarse to name a line. So the signal
//! handler copies the program counter, and the top of the native stack for when machine code had called a
//! helper. It unwinds nothing and follows no pointer, so it cannot fault whatever it interrupts.

use std::cell::Cell;
use std::io;
use std::mem::zeroed;
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use libc::{c_int, c_void};
use stampede_vm::Signals;

/// It is ignored by default, and SIGPROF is left to the native profiler.
pub const SAMPLING_SIGNAL: c_int = libc::SIGURG;
/// Enough to reach past a helper's frames, which are far larger in a debug build.
const STACK_WORDS: usize = if cfg!(debug_assertions) { 8192 } else { 128 };
/// Later interruptions before the VM stops are taken to be where the last of these was.
const SLOTS: usize = 16;
const SMALLEST_PAGE: usize = 4096;

#[derive(Clone, Copy)]
pub struct Interruption {
    pub program_counter: usize,
    /// From the stack pointer up, padded with zeroes.
    pub stack: [usize; STACK_WORDS],
}

/// Written by the handler and read by the code that it interrupts, on one thread.
pub struct Interruptions {
    signals: Arc<Signals>,
    thread_stack: Range<usize>,
    count: AtomicUsize,
    slots: Box<[Cell<Interruption>]>,
}

thread_local! {
    static CURRENT: Cell<*const Interruptions> = const { Cell::new(null()) };
}

impl Interruptions {
    /// Those since the last call, each with the number of samples that it stands for.
    pub fn take(&self) -> Vec<(Interruption, u64)> {
        let count = self.count.load(SeqCst);
        let weight = |index| if index == SLOTS - 1 { count - index } else { 1 };
        let taken = (0..count.min(SLOTS)).map(|index| (self.slots[index].get(), weight(index) as u64));
        let taken = taken.collect();
        self.forget();
        taken
    }

    pub fn forget(&self) {
        self.count.store(0, SeqCst);
    }

    fn note(&self, program_counter: usize, stack_pointer: usize) {
        let count = self.count.load(SeqCst);
        if let Some(slot) = self.slots.get(count) {
            // Deep recursion runs on stacks of other extents, where only the rest of this page is known to
            // exist. At the very top of such a stack there is no rest.
            let end = match self.thread_stack.contains(&stack_pointer) {
                true => self.thread_stack.end,
                false => stack_pointer.next_multiple_of(SMALLEST_PAGE),
            };
            let mut stack = [0; STACK_WORDS];
            for (word, address) in stack.iter_mut().zip((stack_pointer..end).step_by(size_of::<usize>())) {
                // SAFETY: the address is aligned, and in a mapped part of this thread's stack.
                *word = unsafe { (address as *const usize).read_volatile() };
            }
            slot.set(Interruption { program_counter, stack });
        }
        self.count.store(count + 1, SeqCst);
        self.signals.request_sample();
    }
}

/// Interrupts the thread that started it, until it is dropped.
pub struct Timer {
    id: libc::timer_t,
    pub interruptions: Rc<Interruptions>,
}

impl Timer {
    pub fn start(signals: Arc<Signals>, period: Duration) -> io::Result<Timer> {
        if !CURRENT.get().is_null() {
            return Err(io::Error::other("another world on this thread is being profiled"));
        }
        let blank = Interruption { program_counter: 0, stack: [0; STACK_WORDS] };
        let interruptions = Rc::new(Interruptions {
            signals,
            thread_stack: thread_stack(),
            count: AtomicUsize::new(0),
            slots: vec![Cell::new(blank); SLOTS].into(),
        });
        let succeeded = |status| if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
        let mut id = null_mut();
        // SAFETY: both structures are plain data, and the handler has the signature that SA_SIGINFO asks for.
        unsafe {
            let mut action: libc::sigaction = zeroed();
            action.sa_sigaction = on_signal as *const () as libc::sighandler_t;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            // The native profiler cannot unwind through a handler, so its signal waits for this one's end.
            libc::sigaddset(&mut action.sa_mask, libc::SIGPROF);
            succeeded(libc::sigaction(SAMPLING_SIGNAL, &action, null_mut()))?;
            let mut event: libc::sigevent = zeroed();
            (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, SAMPLING_SIGNAL);
            event.sigev_notify_thread_id = rustix::thread::gettid().as_raw_pid();
            // CPU clocks fire only at the kernel's tick. A thread that is kept off the processor gets one
            // signal for the whole wait, so this clock too counts little but the thread's own time.
            succeeded(libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut id))?;
        }
        CURRENT.set(Rc::as_ptr(&interruptions));
        let timer = Timer { id, interruptions };
        let period = libc::timespec { tv_sec: period.as_secs() as _, tv_nsec: period.subsec_nanos() as _ };
        let schedule = libc::itimerspec { it_interval: period, it_value: period };
        // SAFETY: the timer exists, and its old schedule is not asked for.
        succeeded(unsafe { libc::timer_settime(id, 0, &schedule, null_mut()) })?;
        Ok(timer)
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        CURRENT.set(null());
        // SAFETY: the timer exists, and is not used again.
        unsafe { libc::timer_delete(self.id) };
    }
}

extern "C" fn on_signal(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: a timer clears the pointer before it lets go of the target, and the kernel supplies the context.
    let (current, context) = unsafe { (CURRENT.get().as_ref(), &*context.cast::<libc::ucontext_t>()) };
    if let Some(current) = current.filter(|current| current.signals.running_turn().is_some()) {
        let (program_counter, stack_pointer) = registers(&context.uc_mcontext);
        current.note(program_counter, stack_pointer & !(size_of::<usize>() - 1));
    }
}

#[cfg(target_arch = "x86_64")]
fn registers(context: &libc::mcontext_t) -> (usize, usize) {
    (context.gregs[libc::REG_RIP as usize] as usize, context.gregs[libc::REG_RSP as usize] as usize)
}

#[cfg(target_arch = "aarch64")]
fn registers(context: &libc::mcontext_t) -> (usize, usize) {
    (context.pc as usize, context.sp as usize)
}

fn thread_stack() -> Range<usize> {
    let (mut start, mut size) = (null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only once they have been filled in.
    unsafe {
        let mut attributes = zeroed();
        if libc::pthread_getattr_np(libc::pthread_self(), &mut attributes) == 0 {
            libc::pthread_attr_getstack(&attributes, &mut start, &mut size);
            libc::pthread_attr_destroy(&mut attributes);
        }
    }
    start as usize..start as usize + size
}

#[cfg(test)]
mod tests {
    use rustix::mm::{MapFlags, MprotectFlags, ProtFlags, mmap_anonymous, mprotect};

    use super::*;

    #[test]
    fn nothing_is_read_beyond_the_top_of_another_stack() {
        const SIZE: usize = 1 << 16;
        // SAFETY: a new private mapping, of which only the first half is written.
        let top = unsafe {
            let start = mmap_anonymous(null_mut(), 2 * SIZE, ProtFlags::empty(), MapFlags::PRIVATE).unwrap();
            mprotect(start, SIZE, MprotectFlags::READ | MprotectFlags::WRITE).unwrap();
            start.byte_add(SIZE - 8).cast::<usize>().write(7);
            start as usize + SIZE
        };
        let timer = Timer::start(Arc::default(), Duration::from_secs(1000)).unwrap();
        timer.interruptions.note(0, top);
        timer.interruptions.note(0, top - 8);
        let taken = timer.interruptions.take();
        assert_eq!([&taken[0].0.stack[..2], &taken[1].0.stack[..2]], [[0, 0], [7, 0]]);
    }
}
