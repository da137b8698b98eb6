//! When to save, for how long at a time, and when to slow the tasks that keep saving behind.
//!
//! A change must be on disk within a second. Its save starts within [`INTERVAL`], and the rest is for encoding and
//! committing. When that takes too long, tasks get less time between saves, so that each save has less to do.

use std::collections::VecDeque;

use stampede_tasks::Micros;

const INTERVAL: Micros = 300_000;
/// So many queued changes start a save early.
const LONG_BACKLOG: usize = 50_000;
const SLICE: Micros = 4000;
/// Most saves end within this. One that does not may have a large value changed under it, and must copy that again.
const FIRST_SLICE: Micros = 8000;
/// After this long, a save's slices grow, so that it ends whatever the tasks do.
const PATIENCE: Micros = 250_000;
/// How old a change should be at most when it reaches the disk.
const TARGET_AGE: Micros = 700_000;
const LONGEST_LEASH: Micros = 550_000;
const SHORTEST_LEASH: Micros = 30_000;
/// Slowing tasks cannot help a smaller save, however slow the disk is.
const HEAVY_BYTES: usize = 1 << 20;
const HEAVY_TIME: Micros = 50_000;
/// How often to look while saving is behind.
const WATCH_INTERVAL: Micros = 10_000;
const MOST_UNWRITTEN: usize = 2;

struct Unwritten {
    oldest_change: Micros,
    is_heavy: bool,
}

pub struct Pace {
    last_end: Micros,
    /// When tasks first ran after that.
    first_change: Option<Micros>,
    /// When the save that is being encoded began.
    began: Option<Micros>,
    unwritten: VecDeque<Unwritten>,
    /// How old the oldest unsaved change may get before tasks are slowed.
    leash: Micros,
}

impl Pace {
    pub fn new(now: Micros) -> Self {
        Self {
            last_end: now,
            first_change: Some(now),
            began: None,
            unwritten: VecDeque::new(),
            leash: LONGEST_LEASH,
        }
    }

    pub fn note_possible_change(&mut self, now: Micros) {
        self.first_change.get_or_insert(now);
    }

    pub fn is_saving(&self) -> bool {
        self.began.is_some()
    }

    /// Makes the next save due at once.
    pub fn hurry(&mut self) {
        self.last_end = 0;
    }

    fn next_start(&self) -> Micros {
        self.last_end + INTERVAL * self.leash / LONGEST_LEASH
    }

    pub fn begin_if_due(&mut self, now: Micros, backlog: usize) {
        if self.unwritten.len() < MOST_UNWRITTEN && (now >= self.next_start() || backlog >= LONG_BACKLOG) {
            self.began.get_or_insert(now);
        }
    }

    /// When a slice that starts now must end.
    pub fn deadline(&self, now: Micros) -> Micros {
        now + match self.began {
            Some(began) => SLICE + (now - began).saturating_sub(PATIENCE) / 32,
            None if now >= self.next_start() => FIRST_SLICE,
            None => SLICE,
        }
    }

    /// A save of no bytes is not handed to the writer.
    pub fn note_end(&mut self, now: Micros, bytes: usize) {
        let oldest_change = self.first_change.take().unwrap_or(now);
        let took = now - self.began.take().unwrap_or(now);
        if bytes > 0 {
            self.unwritten
                .push_back(Unwritten { oldest_change, is_heavy: bytes >= HEAVY_BYTES || took >= HEAVY_TIME });
        }
        self.last_end = now;
    }

    /// The writer has only so many saves left to commit.
    pub fn note_unwritten(&mut self, now: Micros, count: usize) {
        for Unwritten { oldest_change, is_heavy } in self.unwritten.drain(..self.unwritten.len() - count) {
            let age = now - oldest_change;
            let leash = if is_heavy && age > TARGET_AGE {
                self.leash * TARGET_AGE / age * 3 / 4
            } else {
                self.leash * 9 / 8
            };
            self.leash = leash.clamp(SHORTEST_LEASH, LONGEST_LEASH);
        }
    }

    pub fn oldest_unwritten(&self) -> Option<Micros> {
        self.unwritten.front().map(|save| save.oldest_change)
    }

    pub fn oldest_change(&self) -> Option<Micros> {
        self.oldest_unwritten().or(self.first_change)
    }

    fn has_heavy_work(&self, now: Micros) -> bool {
        self.began.is_some_and(|began| now - began >= HEAVY_TIME)
            || self.unwritten.iter().any(|save| save.is_heavy)
    }

    pub fn is_behind(&self, now: Micros) -> bool {
        self.has_heavy_work(now) && self.oldest_change().is_some_and(|oldest| now - oldest > self.leash)
    }

    /// How soon to look again if nothing happens. The writer wakes the server when it has committed.
    pub fn next_look(&self, now: Micros) -> Option<Micros> {
        if self.is_saving() {
            return Some(0);
        }
        let may_start = self.first_change.is_some() && self.unwritten.len() < MOST_UNWRITTEN;
        let start = may_start.then(|| self.next_start().saturating_sub(now));
        start.into_iter().chain(self.has_heavy_work(now).then_some(WATCH_INTERVAL)).min()
    }
}
