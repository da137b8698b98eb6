//! A running world's store, as the main loop sees it.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use stampede_engine::Engine;
use stampede_tasks::{Clock, Micros};

use super::directory::Directory;
use super::log::batch::Batch;
use super::log::gauges::Gauges;
use super::log::writer::Writer;
use super::pace::Pace;
use super::saving::Saver;
use crate::error::StoreError;

/// A point in the series of saves.
#[derive(Clone, Copy)]
pub struct Mark {
    /// How many will have ended by then, with or without any rows.
    ends: u64,
}

/// Dropping it commits what was already handed over, and nothing newer.
pub struct Store {
    // The writer must stop before the directory's lock goes.
    writer: Writer,
    directory: Directory,
    saver: Saver,
    pace: Pace,
    clock: Clock,
    is_failing: bool,
    ends: u64,
    /// The value of `ends` after each of the latest saves that went to the writer.
    submitted: VecDeque<u64>,
    /// The time of the last poll, if tasks were waiting for saving to catch up.
    throttled_at: Option<Micros>,
    /// When memory was last found ready for copies. None while it is being made so.
    prepared_at: Option<Micros>,
}

impl Store {
    pub(super) fn new(directory: Directory, writer: Writer, saver: Saver, clock: Clock) -> Self {
        Self {
            writer,
            directory,
            saver,
            pace: Pace::new(clock.now()),
            clock,
            is_failing: false,
            ends: 0,
            submitted: VecDeque::new(),
            throttled_at: None,
            prepared_at: None,
        }
    }

    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// See [`Directory::inherit`].
    pub fn lock(&self) -> &File {
        self.directory.lock_file()
    }

    pub fn gauges(&self) -> &Arc<Gauges> {
        &self.writer.gauges
    }

    /// Call it between tasks, after any have run. It does a short slice of saving if any is due.
    pub fn poll(&mut self, engine: &mut Engine) {
        let clock = self.clock.clone();
        let deadline = self.pace.deadline(clock.now());
        self.poll_while(engine, &mut || clock.now() < deadline);
    }

    /// The same, with a slice that lasts as long as `may_go_on` says. It is asked before each step.
    pub fn poll_while(&mut self, engine: &mut Engine, may_go_on: &mut dyn FnMut() -> bool) {
        let now = self.clock.now();
        let status = self.writer.status();
        self.is_failing = status.failure.is_some();
        self.pace.note_unwritten(now, status.unwritten);
        self.submitted.drain(..self.submitted.len() - status.unwritten);
        self.pace.note_possible_change(now);
        if !self.pace.is_saving() {
            self.saver.do_chores(engine, may_go_on);
            // While saving fails, changes wait in the world, where they cannot outgrow it.
            if !self.saver.has_chores() && !self.is_failing {
                self.pace.begin_if_due(now, Saver::backlog(engine));
            }
        }
        if self.pace.is_saving()
            && let Some(batch) = self.saver.advance(engine, may_go_on)
        {
            self.submit(batch);
            self.saver.do_chores(engine, may_go_on);
            if self.saver.has_rows() {
                self.pace.note_possible_change(self.clock.now());
            }
        }
        self.prepare_for_copies(may_go_on);
        self.throttle(engine);
    }

    fn prepare_for_copies(&mut self, may_go_on: &mut dyn FnMut() -> bool) {
        // Any large allocation may take that memory, so tasks could otherwise keep this busy.
        const INTERVAL: Micros = 100_000;
        let now = self.clock.now();
        if !self.pace.is_saving() && self.prepared_at.is_none_or(|then| now - then >= INTERVAL) {
            self.prepared_at =
                (!self.saver.has_chores() && self.saver.prepare_for_copies(may_go_on)).then_some(now);
        }
    }

    fn throttle(&mut self, engine: &mut Engine) {
        let now = self.clock.now();
        let gauges = &self.writer.gauges;
        let has_changes = self.pace.is_saving() || Saver::backlog(engine) > 0;
        let oldest = if has_changes { self.pace.oldest_change() } else { self.pace.oldest_unwritten() };
        gauges.unsaved_since.store(oldest.map_or(0, |oldest| self.clock.to_wall(oldest)), Relaxed);
        gauges.time_throttled.fetch_add(self.throttled_at.map_or(0, |then| now - then), Relaxed);
        let host = &mut engine.host;
        host.throttle.set(self.pace.is_behind(now) && !self.is_failing, &mut host.tasks);
        self.throttled_at = host.throttle.has_held_any().then_some(now);
    }

    fn submit(&mut self, batch: Batch) {
        let now = self.clock.now();
        self.pace.note_end(now, batch.bytes());
        self.ends += 1;
        self.prepared_at = None;
        if !batch.is_empty() {
            self.submitted.push_back(self.ends);
            self.writer.submit(self.clock.to_wall(now), batch);
        }
    }

    /// How soon [`poll`](Self::poll) must be called even if nothing more happens. An idle server sleeps.
    pub fn next_poll(&self) -> Option<Duration> {
        match self.saver.has_chores() || self.prepared_at.is_none() {
            true => Some(Duration::ZERO),
            false if self.is_failing && !self.pace.is_saving() => None,
            false => self.pace.next_look(self.clock.now()).map(Duration::from_micros),
        }
    }

    /// Hands all the changes to the writer now, however long that takes, and does not wait for the disk. While
    /// saving fails, it leaves them where they are.
    pub fn save(&mut self, engine: &mut Engine) {
        if self.failure().is_none() {
            let batch = self.saver.finish(engine);
            self.submit(batch);
        }
    }

    /// Why saving is failing, while it is. The changes are kept, and tried again every second. The
    /// thread that opened the store is unparked when this starts or stops.
    pub fn failure(&self) -> Option<String> {
        self.writer.status().failure
    }

    /// Brings the next save forward. The world as it is now is on disk once the mark is reached.
    pub fn save_soon(&mut self) -> Mark {
        self.pace.hurry();
        Mark { ends: self.ends + 1 }
    }

    /// As of the last poll.
    pub fn has_reached(&self, mark: Mark) -> bool {
        self.ends >= mark.ends && self.submitted.front().is_none_or(|&unwritten| unwritten > mark.ends)
    }

    /// Saves, and waits for the disk.
    pub fn flush(&mut self, engine: &mut Engine) -> Result<(), StoreError> {
        let batch = self.saver.finish(engine);
        self.submit(batch);
        self.wait_for_disk()
    }

    /// Saves, and then leaves the file alone for another process to take over. Do not poll until it is released.
    pub fn hold(&mut self, engine: &mut Engine) -> Result<(), StoreError> {
        self.writer.set_held(true);
        self.save(engine);
        self.saver.store_interrupted_tasks(engine, true);
        self.flush(engine).inspect_err(|_| self.release(engine))
    }

    /// Call it before any task runs.
    pub fn release(&mut self, engine: &Engine) {
        self.saver.store_interrupted_tasks(engine, false);
        self.writer.set_held(false);
    }

    /// Waits until what has been handed to the writer is committed.
    pub fn wait_for_disk(&self) -> Result<(), StoreError> {
        let path = Directory::store_file(self.directory.path());
        self.writer.flush().map_err(|cause| StoreError::Failed { path, cause })
    }

    /// Waits until the writer has also compacted all that it means to.
    pub fn wait_until_tidy(&self) {
        self.writer.wait_until_tidy();
    }
}
