//! Interrupts the VM thread at a [`Pace`], and keeps what shows where it was.
//!
//! Machine code stops only at calls and loop heads, which is too coarse to name a line. So the signal
//! handler copies the registers and the top of the native stack, to be unwound later. It unwinds nothing itself and
//! follows no pointer, so it cannot fault whatever it interrupts.
//!
//! The timer stops itself when a whole step passes with no turn, so that an idle server sleeps, and the next turn
//! starts it again. Its ticks are then those of a timer that never stopped.

use std::cell::Cell;
use std::io;
use std::mem::zeroed;
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize, compiler_fence};
use std::time::Duration;

use libc::{c_int, c_void};
use stampede_vm::Signals;

use super::pace::Pace;
use crate::recorder::steady_time;

/// It is ignored by default, and SIGPROF is left to the native profiler.
pub const SAMPLING_SIGNAL: c_int = libc::SIGURG;
/// Enough to reach past a built-in's frames, which are far larger in a debug build.
const STACK_WORDS: usize = if cfg!(debug_assertions) { 8192 } else { 2048 };
/// If there are more interruptions before the VM stops, only every second one is kept, then every fourth, and so on.
const SLOTS: usize = 32;
const SMALLEST_PAGE: usize = 4096;
const WORD: usize = size_of::<usize>();

const STOPPED: u64 = u64::MAX;

/// What has happened since the last tick.
const NO_TURN: u8 = 0;
const TURN_ENDED: u8 = 1;
const IN_TURN: u8 = 2;

#[derive(Clone, Copy, Default)]
pub struct Registers {
    pub program_counter: usize,
    pub stack_pointer: usize,
    pub frame_pointer: usize,
    #[cfg(target_arch = "aarch64")]
    pub link: usize,
}

/// What an interruption stands for, with any that were not kept after it.
#[derive(Clone, Copy)]
pub struct Weight {
    pub samples: u32,
    pub short_steps: u32,
}

pub struct Interruption {
    registers: Cell<Registers>,
    /// How many interruptions came before it since the VM last stopped.
    number: Cell<usize>,
    /// And how many short steps those stood for.
    steps_before: Cell<u64>,
    /// From the stack pointer up.
    stack: Box<[Cell<usize>]>,
    words: Cell<usize>,
}

impl Interruption {
    pub fn registers(&self) -> Registers {
        self.registers.get()
    }

    /// What the stack held at this address, if that part was copied.
    pub fn word_at(&self, address: usize) -> Option<usize> {
        let offset = address.checked_sub(self.registers().stack_pointer)?;
        self.stack[..self.words.get()].get(offset / WORD).map(Cell::get)
    }
}

/// Written by the handler and read by the code that it interrupts, on one thread.
///
/// The handler runs to its end before the reader goes on, and it changes nothing while `is_being_read` is set. So no
/// slot changes while it is read.
pub struct Interruptions {
    signals: Arc<Signals>,
    thread_stack: Range<usize>,
    /// The turn that `count` and the slots are of.
    turn: AtomicU64,
    count: AtomicUsize,
    steps: AtomicU64,
    is_being_read: AtomicBool,
    slots: Box<[Interruption]>,
    timer: libc::timer_t,
    /// It changes only while `is_being_read` is set.
    pace: Cell<Pace>,
    /// What the timer is going by, in nanoseconds, or [`STOPPED`].
    step: AtomicU64,
    /// On the steady clock. It is in the future while the thread rests.
    awake_since: AtomicU64,
    activity: AtomicU8,
}

thread_local! {
    static CURRENT: Cell<*const Interruptions> = const { Cell::new(null()) };
}

impl Interruptions {
    /// Gives `visit` those of the running turn in order, each with its weight, and
    /// forgets them. The time that this takes is no verb's.
    pub fn drain(&self, mut visit: impl FnMut(&Interruption, Weight)) {
        struct Reading<'a>(&'a Interruptions);
        impl Drop for Reading<'_> {
            fn drop(&mut self) {
                self.0.count.store(0, SeqCst);
                self.0.is_being_read.store(false, SeqCst);
            }
        }
        self.is_being_read.store(true, SeqCst);
        let _reading = Reading(self);
        let is_current = Some(self.turn.load(SeqCst)) == self.signals.running_turn();
        self.for_each(if is_current { self.count.load(SeqCst) } else { 0 }, &mut visit);
    }

    fn for_each(&self, count: usize, mut visit: impl FnMut(&Interruption, Weight)) {
        let mut kept: Vec<_> = self.slots.iter().take(count).collect();
        kept.sort_unstable_by_key(|slot| slot.number.get());
        for (index, slot) in kept.iter().enumerate() {
            let next = kept.get(index + 1);
            let samples = next.map_or(count, |next| next.number.get()) - slot.number.get();
            let steps = next.map_or(self.steps.load(SeqCst), |next| next.steps_before.get())
                - slot.steps_before.get();
            visit(slot, Weight { samples: samples as u32, short_steps: steps as u32 });
        }
    }

    /// Where the interruption with that number goes, if it is one to keep.
    fn slot_for(&self, number: usize) -> Option<&Interruption> {
        let stride = (number / SLOTS + 1).next_power_of_two();
        let is_on_stride = |number: usize| number.is_multiple_of(stride);
        let displaced = || self.slots.iter().find(|slot| !is_on_stride(slot.number.get()));
        self.slots.get(number).or_else(|| is_on_stride(number).then(displaced)?)
    }

    fn tick(&self, registers: Registers) {
        if self.is_being_read.load(SeqCst) {
            return;
        }
        let turn = self.signals.running_turn();
        match self.activity.load(Relaxed) {
            NO_TURN if turn.is_none() => return self.stop(),
            TURN_ENDED => self.activity.store(NO_TURN, Relaxed),
            _ => {}
        }
        let (now, age) = self.time_and_age();
        let step = self.step.load(Relaxed);
        let weight = self.pace.get().weight(now, age, step);
        if let Some(turn) = turn.filter(|_| weight > 0) {
            self.note(turn, weight, registers);
        }
        if step != STOPPED && step != self.pace.get().step(now, age) {
            self.keep_pace(now, age);
        }
    }

    /// The steady clock, and for how long the thread has been awake.
    fn time_and_age(&self) -> (u64, u64) {
        let now = steady_time().as_nanos() as u64;
        (now, now.saturating_sub(self.awake_since.load(Relaxed)))
    }

    fn keep_pace(&self, now: u64, age: u64) {
        let step = self.pace.get().step(now, age);
        self.step.store(step, Relaxed);
        if let Some(steps) = now.checked_div(step) {
            self.schedule(Duration::from_nanos((steps + 1) * step), Duration::from_nanos(step));
        }
    }

    fn note(&self, turn: u64, weight: u64, mut registers: Registers) {
        registers.stack_pointer &= !(WORD - 1);
        let start = registers.stack_pointer;
        let count = if self.turn.swap(turn, SeqCst) == turn { self.count.load(SeqCst) } else { 0 };
        let steps_before = self.steps.fetch_add(weight, SeqCst);
        if let Some(slot) = self.slot_for(count) {
            // Deep recursion runs on stacks of other extents, where only the rest of this page is known to
            // exist. At the very top of such a stack there is no rest.
            let end = match self.thread_stack.contains(&start) {
                true => self.thread_stack.end,
                false => start.next_multiple_of(SMALLEST_PAGE),
            };
            let words = ((end - start) / WORD).min(STACK_WORDS);
            // SAFETY: the words are in a mapped part of this thread's stack, and the slot has room for them. The C
            // library copies them, since to Rust some have never been written.
            unsafe {
                libc::memcpy(
                    slot.stack.as_ptr().cast_mut().cast(),
                    std::hint::black_box(start) as _,
                    words * WORD,
                )
            };
            slot.words.set(words);
            slot.registers.set(registers);
            slot.number.set(count);
            slot.steps_before.set(steps_before);
        }
        self.count.store(count + 1, SeqCst);
        self.signals.request_sample();
    }

    fn stop(&self) {
        self.step.store(STOPPED, Relaxed);
        self.schedule(Duration::ZERO, Duration::ZERO);
    }

    fn schedule(&self, first: Duration, period: Duration) {
        let spec = |time: Duration| libc::timespec {
            tv_sec: time.as_secs() as _,
            tv_nsec: time.subsec_nanos() as _,
        };
        let schedule = libc::itimerspec { it_interval: spec(period), it_value: spec(first) };
        // SAFETY: the timer exists, and its old schedule is not asked for. A signal handler may make this call, which
        // cannot fail, and so leaves `errno` alone.
        unsafe { libc::timer_settime(self.timer, libc::TIMER_ABSTIME, &schedule, null_mut()) };
    }
}

/// Interrupts the turns of the thread that made it, until it is dropped.
pub struct Timer {
    pub interruptions: Rc<Interruptions>,
}

impl Timer {
    /// It does not tick until it has a pace.
    pub fn new(signals: Arc<Signals>) -> io::Result<Timer> {
        if !CURRENT.get().is_null() {
            return Err(io::Error::other("another world on this thread is being profiled"));
        }
        let succeeded = |status| if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
        let mut timer = null_mut();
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
            succeeded(libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer))?;
        }
        let blank = |_| Interruption {
            registers: Cell::default(),
            number: Cell::new(0),
            steps_before: Cell::new(0),
            stack: vec![Cell::new(0); STACK_WORDS].into(),
            words: Cell::new(0),
        };
        let interruptions = Rc::new(Interruptions {
            activity: AtomicU8::new(if signals.running_turn().is_some() { IN_TURN } else { NO_TURN }),
            signals,
            thread_stack: thread_stack(),
            turn: AtomicU64::new(0),
            count: AtomicUsize::new(0),
            steps: AtomicU64::new(0),
            is_being_read: AtomicBool::new(false),
            slots: (0..SLOTS).map(blank).collect(),
            timer,
            pace: Cell::default(),
            step: AtomicU64::new(STOPPED),
            awake_since: AtomicU64::new(0),
        });
        CURRENT.set(Rc::as_ptr(&interruptions));
        Ok(Timer { interruptions })
    }

    pub fn set_pace(&self, pace: Pace) {
        self.pause();
        // A signal may be on its way still.
        self.interruptions.is_being_read.store(true, SeqCst);
        self.interruptions.pace.set(pace);
        self.interruptions.count.store(0, SeqCst);
        self.interruptions.is_being_read.store(false, SeqCst);
        if self.interruptions.activity.load(Relaxed) == IN_TURN {
            self.resume();
        }
    }

    /// `time` is on the steady clock, and None while the thread rests.
    #[inline]
    pub fn set_awake_since(&self, time: Option<Duration>) {
        self.interruptions.awake_since.store(time.map_or(u64::MAX, |time| time.as_nanos() as u64), Relaxed);
    }

    #[inline]
    pub fn begin_turn(&self) {
        self.interruptions.activity.store(IN_TURN, Relaxed);
        // From here on the handler will not stop the timer, so what is read next stays true.
        compiler_fence(SeqCst);
        if self.interruptions.step.load(Relaxed) == STOPPED {
            self.resume();
        }
    }

    #[inline]
    pub fn end_turn(&self) {
        self.interruptions.activity.store(TURN_ENDED, Relaxed);
    }

    /// Until the next turn.
    pub fn pause(&self) {
        self.interruptions.stop();
    }

    #[cold]
    fn resume(&self) {
        let (now, age) = self.interruptions.time_and_age();
        self.interruptions.keep_pace(now, age);
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        CURRENT.set(null());
        compiler_fence(SeqCst);
        // SAFETY: the timer exists. Only this value and the handler use it, and the handler can no longer reach it.
        unsafe { libc::timer_delete(self.interruptions.timer) };
    }
}

extern "C" fn on_signal(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: a timer clears the pointer before it lets go of the target, and the kernel supplies the context.
    let (current, context) = unsafe { (CURRENT.get().as_ref(), &*context.cast::<libc::ucontext_t>()) };
    if let Some(current) = current {
        current.tick(registers(&context.uc_mcontext));
    }
}

#[cfg(target_arch = "x86_64")]
fn registers(context: &libc::mcontext_t) -> Registers {
    let [program_counter, stack_pointer, frame_pointer] = [libc::REG_RIP, libc::REG_RSP, libc::REG_RBP]
        .map(|register| context.gregs[register as usize] as usize);
    Registers { program_counter, stack_pointer, frame_pointer }
}

#[cfg(target_arch = "aarch64")]
fn registers(context: &libc::mcontext_t) -> Registers {
    let [program_counter, stack_pointer, frame_pointer, link] =
        [context.pc, context.sp, context.regs[29], context.regs[30]].map(|word| word as usize);
    Registers { program_counter, stack_pointer, frame_pointer, link }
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
        let timer = Timer::new(Arc::default()).unwrap();
        for stack_pointer in [top, top - 8] {
            timer.interruptions.note(1, 1, Registers { stack_pointer, ..Registers::default() });
        }
        let words =
            |slot: usize| [top - 8, top].map(|address| timer.interruptions.slots[slot].word_at(address));
        assert_eq!([words(0), words(1)], [[None, None], [Some(7), None]]);
    }

    #[test]
    fn a_long_way_to_a_safepoint_is_sampled_evenly() {
        for total in [5, 32, 33, 100, 1000, 4096] {
            let timer = Timer::new(Arc::default()).unwrap();
            for program_counter in 0..total {
                timer.interruptions.note(1, 3, Registers { program_counter, ..Registers::default() });
            }
            let mut reached = 0;
            timer.interruptions.for_each(total, |interruption, Weight { samples, short_steps }| {
                assert_eq!(short_steps, 3 * samples);
                assert!(
                    interruption.registers().program_counter == reached
                        && samples as usize <= total.div_ceil(SLOTS / 2)
                );
                reached += samples as usize;
            });
            assert_eq!(reached, total);
        }
    }

    #[test]
    fn it_stops_only_after_a_whole_step_with_no_turn() {
        let timer = Timer::new(Arc::default()).unwrap();
        let is_stopped_by_a_tick = || {
            timer.interruptions.tick(Registers::default());
            timer.interruptions.step.load(Relaxed) == STOPPED
        };
        timer.begin_turn();
        assert_eq!([is_stopped_by_a_tick(), is_stopped_by_a_tick()], [false, false]);
        timer.end_turn();
        assert_eq!([is_stopped_by_a_tick(), is_stopped_by_a_tick()], [false, true]);
        timer.begin_turn();
        assert!(!is_stopped_by_a_tick());
    }
}
