//! SQLite databases that MOO code holds open, and that jobs share.

use std::path::PathBuf;
use std::sync::atomic::AtomicI64;
use std::sync::{Arc, Mutex};

use rusqlite::{Connection, InterruptHandle};

/// Polled by long work, on whichever thread does it.
pub type ShouldStop = Arc<dyn Fn() -> bool + Send + Sync>;

pub struct OpenDatabase {
    pub path: PathBuf,
    /// As given to `sqlite_open()`.
    pub options: i64,
    /// Each job holds a clone.
    pub shared: Arc<SharedDatabase>,
}

impl OpenDatabase {
    pub fn jobs(&self) -> usize {
        Arc::strong_count(&self.shared) - 1
    }
}

pub struct SharedDatabase {
    pub connection: Mutex<Connection>,
    /// That of the job that holds the connection, for SQLite's callbacks.
    pub should_stop: Arc<Mutex<ShouldStop>>,
    pub interrupt: InterruptHandle,
    /// Kept here so that asking never waits for a job.
    pub last_row_id: AtomicI64,
}
