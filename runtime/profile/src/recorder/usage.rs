//! How much of a stall the VM thread spent running, blocked, or wanting a processor.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::{Micros, SECOND, steady_now};

/// Another thread may be the one to hear that the process has been continued, and so a little later.
const CONTINUATION_SLACK: Micros = 20_000;

/// How often the timer may wake a resting thread between two readings.
const WAKINGS_AT_REST: u64 = 3;

static LAST_CONTINUED: AtomicU64 = AtomicU64::new(0);

/// A thread that is stopped by a signal looks like one that has blocked, so the signal that ends a stop is noted.
pub(super) fn note_continuations() {
    extern "C" fn on_continue(_: libc::c_int) {
        LAST_CONTINUED.store(steady_now(), Relaxed);
    }
    // SAFETY: the action is plain data, and its handler only reads a clock and stores a word.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_continue as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(libc::SIGCONT, &action, std::ptr::null_mut());
    }
}

/// The VM thread's totals at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub at: Micros,
    pub running: Micros,
    /// Ready to run, behind other threads.
    pub queued: Micros,
    /// How often it has blocked, and how often it has done so to rest.
    pub waits: u64,
    pub rests: u64,
    pub last_continued: Micros,
}

/// The scheduler's statistics for the thread that made it, where the kernel keeps any.
#[derive(Default)]
pub(super) struct Statistics(Option<File>);

impl Statistics {
    pub fn of_this_thread() -> Statistics {
        Statistics(File::open("/proc/thread-self/schedstat").ok())
    }

    fn queued(&self) -> Option<Micros> {
        let mut text = [0; 64];
        let length = self.0.as_ref()?.read_at(&mut text, 0).ok()?;
        let nanoseconds: u64 = str::from_utf8(&text[..length]).ok()?.split(' ').nth(1)?.parse().ok()?;
        Some(nanoseconds / 1000)
    }

    /// Only on that thread.
    pub fn read(&self, at: Micros, rests: u64) -> Reading {
        // SAFETY: the usage is plain data, which the call fills in.
        let switches = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
            usage.ru_nvcsw
        };
        // The times in the usage may be a whole tick of the kernel's behind.
        let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
        let running = time.tv_sec as Micros * SECOND + time.tv_nsec as Micros / 1000;
        Reading {
            at,
            running,
            queued: self.queued().unwrap_or(0),
            waits: switches as u64,
            rests,
            last_continued: LAST_CONTINUED.load(Relaxed),
        }
    }
}

/// The parts of some time in which the thread was not running.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Absence {
    pub blocked: Micros,
    pub starved: Micros,
}

pub(super) fn overlap(a: &Range<Micros>, b: &Range<Micros>) -> Micros {
    a.end.min(b.end).saturating_sub(a.start.max(b.start))
}

impl Absence {
    /// `readings` are in order of time.
    pub fn during(span: &Range<Micros>, readings: &[Reading]) -> Absence {
        let mut absence = Absence::default();
        let first = readings.partition_point(|reading| reading.at <= span.start).saturating_sub(1);
        for (index, before) in readings.iter().enumerate().skip(first).take_while(|(_, it)| it.at < span.end)
        {
            let Some(after) = readings.get(index + 1) else { break };
            // Outside the span it may have been resting. So all of its running counts as inside, if it fits.
            let away = overlap(span, &(before.at..after.at)).saturating_sub(after.running - before.running);
            let near = before.at..after.at + CONTINUATION_SLACK;
            let later = readings[index + 1..].iter().take_while(|reading| reading.at < near.end).last();
            let continued =
                [after.last_continued, later.unwrap_or(after).last_continued, LAST_CONTINUED.load(Relaxed)];
            let was_stopped = continued.iter().any(|time| near.contains(time));
            let rests = after.rests - before.rests;
            let explained = if rests > 0 { rests + WAKINGS_AT_REST } else { 0 };
            let has_blocked = after.waits - before.waits > explained && !was_stopped;
            let blocked =
                if has_blocked { away.saturating_sub(after.queued.saturating_sub(before.queued)) } else { 0 };
            absence.blocked += blocked;
            absence.starved += away - blocked;
        }
        absence
    }
}
