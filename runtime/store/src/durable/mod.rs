//! Keeps a running world in SQLite.
//!
//! Between tasks, the VM's thread encodes what has changed, and another thread commits it as one
//! transaction. So the file always holds the world at a boundary between tasks.

pub mod backups;
mod database;
mod decoder;
mod directory;
mod encoder;
mod fields;
mod ledger;
mod loading;
mod rows;
mod saving;
mod writer;

use std::io;
use std::path::Path;
use std::time::Duration;

use stampede_engine::Engine;
use stampede_tasks::{Clock, Micros};

use self::database::Database;
use self::saving::Saved;
use self::writer::Writer;
use crate::error::StoreError;

pub use self::directory::{Directory, Opened};

/// Leaves more than half of the promised second for the commit.
const INTERVAL: Duration = Duration::from_millis(400);

/// Dropping it commits what was already handed over, and nothing newer.
pub struct Store {
    // The writer must stop before the directory's lock goes.
    writer: Writer,
    directory: Directory,
    saved: Saved,
    clock: Clock,
    last_save: Micros,
    may_have_changes: bool,
}

impl Store {
    fn start(
        directory: Directory,
        database: Database,
        saved: Saved,
        engine: &mut Engine,
    ) -> io::Result<Self> {
        engine.vm.world.track_changes();
        engine.host.tasks.track_changes();
        let writer = Writer::start(database)?;
        let clock = engine.host.tasks.clock.clone();
        Ok(Self { writer, directory, saved, last_save: clock.now(), clock, may_have_changes: true })
    }

    fn since_last_save(&self) -> Duration {
        Duration::from_micros(self.clock.now() - self.last_save)
    }

    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// Call it between tasks, after any have run. It saves if it is time to.
    pub fn poll(&mut self, engine: &mut Engine) {
        self.may_have_changes = true;
        if self.since_last_save() >= INTERVAL {
            self.save(engine);
        }
    }

    /// How soon [`poll`](Self::poll) must be called even if nothing more happens. An idle server sleeps.
    pub fn next_poll(&self) -> Option<Duration> {
        self.may_have_changes.then(|| INTERVAL.saturating_sub(self.since_last_save()))
    }

    /// Hands the changes to the writer, and does not wait for the disk.
    pub fn save(&mut self, engine: &mut Engine) {
        self.last_save = self.clock.now();
        self.may_have_changes = false;
        let batch = self.saved.changes(engine);
        if !batch.is_empty() {
            self.writer.submit(batch);
        }
    }

    /// Why saving is failing, while it is. The changes are kept, and tried again every second. The
    /// thread that opened the store is unparked when this starts or stops.
    pub fn failure(&self) -> Option<String> {
        self.writer.failure()
    }

    /// Saves, and waits for the disk.
    pub fn flush(&mut self, engine: &mut Engine) -> Result<(), StoreError> {
        self.save(engine);
        self.wait_for_disk()
    }

    /// Waits until what has been handed to the writer is committed.
    pub fn wait_for_disk(&self) -> Result<(), StoreError> {
        let path = Directory::store_file(self.directory.path());
        self.writer.flush().map_err(|cause| StoreError::Failed { path, cause })
    }
}
