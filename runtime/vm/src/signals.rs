//! How other threads interrupt a task, and the watchdog that enforces the limits on seconds and memory.
//!
//! Both tiers already compare their ticks with [`Signals::tick_floor`], so raising the floor stops a
//! task at its next safepoint with no second check.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

const WATCH_INTERVAL: Duration = Duration::from_millis(50);
/// Close to the ceiling on memory, the watchdog looks up to this often.
const CLOSE_WATCH_INTERVAL: Duration = Duration::from_millis(2);
/// About the most that the kernel can supply to one thread.
const FASTEST_BYTES_PER_MICROSECOND: u64 = 8000;
/// In `samples_wanted`: the turn is a long one, and the host wants to know where it is.
pub(crate) const LONG_TURN: u64 = 1 << 63;

/// In `samples_wanted`: the profiler is waiting.
pub(crate) const SAMPLE: u64 = 1;

#[derive(Default)]
pub struct Signals {
    /// Zero, unless something wants attention.
    pub(crate) tick_floor: AtomicI64,
    pub(crate) samples_wanted: AtomicU64,
    /// Odd while a task runs. It names that turn, so a late signal cannot hit the next one.
    turn: AtomicU64,
    expired_turn: AtomicU64,
    killed_turn: AtomicU64,
    greedy_turn: AtomicU64,
    sliced_turn: AtomicU64,
    limit_ms: AtomicI64,
    time_sliced: AtomicBool,
    /// These three are off while they are zero.
    long_turn_ms: AtomicI64,
    growth_limit: AtomicU64,
    memory_ceiling: AtomicU64,
    resident_bytes: AtomicU64,
    /// The low half of the turn, above its milliseconds so far.
    used: AtomicU64,
    watchdog_parked: AtomicBool,
    pub(crate) callback_wanted: AtomicBool,
}

impl Signals {
    /// Asks for [`crate::Observer::sample`] to be called soon. A signal handler may do so.
    pub fn request_sample(&self) {
        self.samples_wanted.fetch_or(SAMPLE, Relaxed);
        self.interrupt();
    }

    #[inline(always)]
    pub(crate) fn wants_sample(&self) -> bool {
        self.samples_wanted.load(Relaxed) & SAMPLE != 0
    }

    pub(crate) fn forget_sample(&self) {
        self.samples_wanted.fetch_and(!SAMPLE, Relaxed);
    }

    /// Asks for [`crate::Embedder::at_safepoint`] to be called at the next safepoint of any task.
    pub fn request_callback(&self) {
        self.callback_wanted.store(true, SeqCst);
        self.interrupt();
    }

    /// Identifies the current turn of the running task.
    pub fn running_turn(&self) -> Option<u64> {
        Some(self.turn.load(SeqCst)).filter(|turn| turn % 2 == 1)
    }

    /// The running turn, or between turns the one that has just ended.
    pub fn latest_turn(&self) -> u64 {
        self.turn.load(SeqCst).saturating_sub(1) | 1
    }

    /// Kills the running task if it is still in that turn.
    pub fn kill(&self, turn: u64) {
        self.killed_turn.store(turn, SeqCst);
        self.interrupt();
    }

    /// From this far into a turn, [`crate::Embedder::observe_long_turn`] is called at least twenty times a second.
    #[inline]
    pub fn observe_turns_after(&self, milliseconds: i64) {
        self.long_turn_ms.store(milliseconds, Relaxed);
    }

    /// A task runs out of memory when the process grows by more than this in one of its turns.
    pub fn limit_growth(&self, bytes: u64) {
        self.growth_limit.store(bytes, Relaxed);
    }

    /// A task also runs out of memory when the process is larger than this during its turn.
    pub fn limit_memory(&self, bytes: u64) {
        self.memory_ceiling.store(bytes, Relaxed);
    }

    /// Lifts that ceiling for work whose memory is bounded, and is all given back before it returns.
    pub fn with_scratch_memory<T>(&self, work: impl FnOnce() -> T) -> T {
        let ceiling = self.memory_ceiling.swap(0, SeqCst);
        let result = work();
        self.memory_ceiling.store(ceiling, SeqCst);
        result
    }

    /// The process's memory when the watchdog last looked, or 0 where the system does not tell.
    #[inline]
    pub fn resident_bytes(&self) -> u64 {
        self.resident_bytes.load(Relaxed)
    }

    /// Likewise, but looks now.
    pub fn measure_resident_bytes(&self) -> u64 {
        let resident = resident_bytes();
        self.resident_bytes.store(resident, Relaxed);
        resident
    }

    /// Whether the task must end. Slow built-ins poll this.
    #[inline]
    pub fn out_of_time(&self) -> bool {
        self.is_this_turn(&self.expired_turn) || self.killed()
    }

    pub(crate) fn killed(&self) -> bool {
        self.is_this_turn(&self.killed_turn)
    }

    pub(crate) fn out_of_memory(&self) -> bool {
        self.is_this_turn(&self.greedy_turn)
    }

    pub(crate) fn slice_is_over(&self) -> bool {
        self.is_this_turn(&self.sliced_turn)
    }

    /// Holds a turn to the ceiling on memory, and says how soon to look again.
    fn police_memory(&self, turn: u64, resident: u64) -> Duration {
        let ceiling = self.memory_ceiling.load(Relaxed);
        if ceiling == 0 {
            return WATCH_INTERVAL;
        }
        // The first reading may have been of scratch memory.
        if resident > ceiling && turn % 2 == 1 && resident_bytes() > ceiling {
            self.greedy_turn.store(turn, SeqCst);
            self.expired_turn.store(turn, SeqCst);
            self.interrupt();
        }
        least_time_to_grow(ceiling.saturating_sub(resident)).clamp(CLOSE_WATCH_INTERVAL, WATCH_INTERVAL)
    }

    /// Holds a turn to its limits, given its milliseconds of processor time and the bytes by which the process has grown.
    fn police(&self, turn: u64, used: i64, growth: u64) {
        let flag = |verdict: &AtomicU64| {
            verdict.store(turn, SeqCst);
            self.interrupt();
        };
        let (limit, sliced) = (self.limit_ms.load(Relaxed), self.time_sliced.load(Relaxed));
        if (1..growth).contains(&self.growth_limit.load(Relaxed)) {
            flag(&self.greedy_turn);
            flag(&self.expired_turn);
        }
        // A built-in cannot pause, so it gets a second slice to finish in.
        if used >= if sliced { limit.saturating_mul(2) } else { limit } {
            flag(&self.expired_turn);
        } else if used >= limit {
            flag(&self.sliced_turn);
        }
    }

    /// Lag is felt by the wall clock, which on a busy host is far ahead of the task's own.
    fn observe_if_long(&self, length: Duration) {
        if (1..=length.as_millis() as i64).contains(&self.long_turn_ms.load(Relaxed)) {
            self.samples_wanted.fetch_or(LONG_TURN, Relaxed);
            self.interrupt();
        }
    }

    fn is_this_turn(&self, turn: &AtomicU64) -> bool {
        Some(turn.load(SeqCst)) == self.running_turn()
    }

    pub(crate) fn interrupt(&self) {
        self.tick_floor.store(i64::MAX, SeqCst);
    }

    pub(crate) fn seconds_left(&self) -> i64 {
        let used = self.used.load(Relaxed);
        let this_turn = (used >> 32) as u32 == self.turn.load(Relaxed) as u32;
        (self.limit_ms.load(Relaxed) - if this_turn { i64::from(used as u32) } else { 0 }).max(0) / 1000
    }
}

pub(crate) struct Watchdog {
    pub signals: Arc<Signals>,
    thread: Thread,
}

impl Watchdog {
    /// Watches the calling thread.
    pub fn start() -> Watchdog {
        let signals = Arc::new(Signals::default());
        let (watched, clock) = (Arc::downgrade(&signals), CpuClock::of_this_thread());
        let watch = move || {
            let (mut turn, mut started, mut resident_before) = (0, 0, 0);
            let mut first_seen = Instant::now();
            while let Some(signals) = watched.upgrade() {
                let now = signals.turn.load(SeqCst);
                let idle = now == turn && now % 2 == 0;
                let resident = signals.measure_resident_bytes();
                let interval = signals.police_memory(now, resident);
                if now != turn {
                    (turn, started, resident_before) = (now, clock.milliseconds(), resident);
                    first_seen = Instant::now();
                } else if !idle {
                    let used = clock.milliseconds() - started;
                    signals.used.store(turn << 32 | u64::from(used as u32), Relaxed);
                    signals.police(turn, used, resident.saturating_sub(resident_before));
                    signals.observe_if_long(first_seen.elapsed());
                }
                signals.watchdog_parked.store(idle, SeqCst);
                let park = idle && signals.turn.load(SeqCst) == turn;
                drop(signals);
                if park { thread::park() } else { thread::sleep(interval) }
            }
        };
        let handle = thread::Builder::new().name("watchdog".into()).spawn(watch);
        Watchdog { signals, thread: handle.expect("a thread for the seconds limit").thread().clone() }
    }

    #[inline]
    pub fn begin_turn(&self, seconds: i64, time_sliced: bool) {
        let signals = &self.signals;
        signals.time_sliced.store(time_sliced, Relaxed);
        signals.limit_ms.store(seconds.max(1).saturating_mul(1000), Relaxed);
        signals.turn.store(signals.turn.load(Relaxed) + 1, SeqCst);
        if signals.watchdog_parked.load(SeqCst) {
            self.thread.unpark();
        }
    }

    #[inline]
    pub fn end_turn(&self) {
        self.signals.turn.store(self.signals.turn.load(Relaxed) + 1, Relaxed);
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.signals = Arc::default();
        self.thread.unpark();
    }
}

/// How soon the process could have grown by so much.
pub fn least_time_to_grow(bytes: u64) -> Duration {
    Duration::from_micros(bytes / FASTEST_BYTES_PER_MICROSECOND)
}

/// The process's memory, or 0 where the system does not tell.
pub fn resident_bytes() -> u64 {
    let statistics = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let pages: u64 = statistics.split(' ').nth(1).and_then(|field| field.parse().ok()).unwrap_or(0);
    pages * rustix::param::page_size() as u64
}

/// The old servers count CPU seconds, so a busy machine does not time tasks out.
#[derive(Clone, Copy)]
struct CpuClock(libc::clockid_t);

impl CpuClock {
    fn of_this_thread() -> CpuClock {
        #[allow(unused_mut, reason = "only Linux has a clock per thread")]
        let mut clock = libc::CLOCK_PROCESS_CPUTIME_ID;
        #[cfg(target_os = "linux")]
        // SAFETY: the thread is this one, and `clock` is a valid place for the answer.
        unsafe {
            libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock);
        }
        CpuClock(clock)
    }

    fn milliseconds(self) -> i64 {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `time` is a valid place for the answer.
        unsafe { libc::clock_gettime(self.0, &mut time) };
        time.tv_sec * 1000 + time.tv_nsec / 1_000_000
    }
}
