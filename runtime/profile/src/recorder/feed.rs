//! What the VM thread hands to the recorder's.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::Sender;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::Thread;
use std::time::Duration;

use super::present::Present;
use super::stall::Cause;
use super::usage::{Reading, Statistics};
use super::{Micros, steady_now};
use crate::reports::names::Provenance;
use crate::reports::tally::Trace;

/// Minutes of them. Beyond this the recorder's thread is stuck, perhaps on the disk, and events are dropped.
const MOST_EVENTS: usize = 100_000;
/// No stall begins longer than this after a reading.
const READING_INTERVAL: Micros = 8000;

pub(crate) struct Sample {
    /// When it was collected, just after the last of its `count` interruptions.
    pub at: Micros,
    pub time: Micros,
    pub count: u32,
    pub trace: Trace,
}

impl Sample {
    /// Half way from its first interruption to its last.
    pub fn middle(&self) -> Micros {
        self.at.saturating_sub((self.time - self.time / Micros::from(self.count)) / 2)
    }
}

pub(crate) struct LongTurn {
    pub task: i64,
    pub provenance: Provenance,
    /// The verb and the line that it began or resumed at.
    pub beginning: (String, u32),
}

pub(crate) enum Event {
    Sample(Sample),
    Reading(Reading),
    LongTurn(Range<Micros>, Box<LongTurn>),
    /// The server was at its own work, or the host kept it from waking.
    Own(Range<Micros>, Cause),
    /// Input or a task was kept waiting for all of this time.
    Backlog(Range<Micros>),
    /// To be answered when all that came before is on disk.
    Flush(Sender<()>),
}

#[derive(Default)]
pub(crate) struct Feed {
    events: Mutex<Vec<Event>>,
    pub present: Present,
    statistics: Statistics,
    last_reading: AtomicU64,
    pub rests: AtomicU64,
    pub reader: OnceLock<Thread>,
    /// The reader is waiting for as long as it takes.
    pub is_dormant: AtomicBool,
    pub is_closed: AtomicBool,
}

impl Feed {
    /// Make it on the VM thread.
    pub fn new() -> Feed {
        Feed { statistics: Statistics::of_this_thread(), ..Feed::default() }
    }

    fn events(&self) -> MutexGuard<'_, Vec<Event>> {
        self.events.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, event: Event) {
        let mut events = self.events();
        if events.len() < MOST_EVENTS {
            events.push(event);
        }
        drop(events);
        self.rouse();
    }

    pub fn take(&self) -> Vec<Event> {
        std::mem::take(&mut self.events())
    }

    pub fn is_empty(&self) -> bool {
        self.events().is_empty()
    }

    #[inline]
    pub fn rouse(&self) {
        if self.is_dormant.load(SeqCst) {
            self.is_dormant.store(false, SeqCst);
            self.wake_reader();
        }
    }

    pub fn wake_reader(&self) {
        self.reader.get().inspect(|reader| reader.unpark());
    }

    /// Only on the VM thread, like the two that follow.
    pub fn add_sample(&self, trace: Trace, count: u32, time: Duration) {
        let at = steady_now();
        self.add(Event::Sample(Sample { at, time: time.as_micros() as Micros, count, trace }));
        self.read_usage_if_due(at);
    }

    #[inline]
    pub fn read_usage_if_due(&self, now: Micros) {
        if now >= self.last_reading.load(Relaxed) + READING_INTERVAL {
            self.read_usage(now);
        }
    }

    #[cold]
    pub fn read_usage(&self, now: Micros) {
        self.last_reading.store(now, Relaxed);
        self.add(Event::Reading(self.statistics.read(now, self.rests.load(Relaxed))));
    }
}
