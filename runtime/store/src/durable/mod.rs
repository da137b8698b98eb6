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
use std::time::{Duration, Instant};

use stampede_tasks::scheduler;
use stampede_vm::Vm;

use self::database::Database;
pub use self::directory::{Directory, Opened};
use self::saving::Saved;
use self::writer::Writer;
use crate::error::StoreError;

/// Leaves more than half of the promised second for the commit.
const INTERVAL: Duration = Duration::from_millis(400);

/// Dropping it commits what was already handed over, and nothing newer.
pub struct Store {
    // The writer must stop before the directory's lock goes.
    writer: Writer,
    directory: Directory,
    saved: Saved,
    last_save: Instant,
    may_have_changes: bool,
}

impl Store {
    fn start(directory: Directory, database: Database, saved: Saved, vm: &mut Vm) -> io::Result<Self> {
        vm.world.track_changes();
        scheduler(vm).track_changes();
        let writer = Writer::start(database)?;
        Ok(Self { writer, directory, saved, last_save: Instant::now(), may_have_changes: true })
    }

    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// Call it between tasks, after any have run. It saves if it is time to.
    pub fn poll(&mut self, vm: &mut Vm) {
        self.may_have_changes = true;
        if self.last_save.elapsed() >= INTERVAL {
            self.save(vm);
        }
    }

    /// How soon [`poll`](Self::poll) must be called even if nothing more happens. An idle server sleeps.
    pub fn next_poll(&self) -> Option<Duration> {
        self.may_have_changes.then(|| INTERVAL.saturating_sub(self.last_save.elapsed()))
    }

    /// Hands the changes to the writer, and does not wait for the disk.
    pub fn save(&mut self, vm: &mut Vm) {
        (self.last_save, self.may_have_changes) = (Instant::now(), false);
        let batch = self.saved.changes(vm);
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
    pub fn flush(&mut self, vm: &mut Vm) -> Result<(), StoreError> {
        self.save(vm);
        let path = Directory::store_file(self.directory.path());
        self.writer.flush().map_err(|cause| StoreError::Failed { path, cause })
    }
}
