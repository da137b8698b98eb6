//! Tells the log when a start follows a crash.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::panics;

const MARKER_FILE: &str = "running";

/// An empty file that is in a served directory from when play starts until the world is saved at shutdown.
///
/// SQLite's log would not do in its place: a reader can leave one behind, and an idle server's is empty.
pub struct RunMarker {
    directory: PathBuf,
}

impl RunMarker {
    pub fn of(directory: &Path) -> Self {
        Self { directory: directory.into() }
    }

    fn file(&self) -> PathBuf {
        self.directory.join(MARKER_FILE)
    }

    /// The directory must be locked, or the marker may be a live server's.
    pub fn report_crash(&self) {
        if self.file().exists() {
            tracing::warn!(
                "RECOVERING: The last run did not shut down cleanly: it crashed, was killed or lost power. \
                 The world carries on from its last save."
            );
            report_panic_dump(&self.directory.join("world.db"), &self.file());
        }
    }

    /// The directory is synced, so that the marker outlasts a power cut. A world can run without one.
    pub fn set(&self) {
        let written = File::create(self.file()).and_then(|_| File::open(&self.directory)?.sync_all());
        if let Err(error) = written {
            tracing::error!("STARTING: Cannot write {}: {error}", self.file().display());
        }
    }

    pub fn clear(&self) {
        if let Err(error) = fs::remove_file(self.file())
            && error.kind() != ErrorKind::NotFound
        {
            tracing::error!("SHUTDOWN: Cannot remove {}: {error}", self.file().display());
        }
    }
}

/// Names the panic dump beside `output`, unless it is `reference` itself or older.
pub fn report_panic_dump(output: &Path, reference: &Path) {
    let dump = panics::dump_path(output);
    let modified = |file: &Path| file.metadata().and_then(|metadata| metadata.modified());
    if let (Ok(dumped), Ok(since)) = (modified(&dump), modified(reference))
        && dumped > since
    {
        tracing::warn!(
            "RECOVERING: A crash left {}, which is newer than the world being loaded and may be damaged.",
            dump.display()
        );
    }
}
