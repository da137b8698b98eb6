//! Text dumps, checkpoints and the durable store.
//!
//! [`load`] gives a world and the records of its waiting tasks, which [`restore`] hands to an engine.
//! Saving happens between tasks.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod checkpoint;
mod durable;
mod error;
mod escapes;
mod extras;
mod format;
mod frames;
mod heartbeat;
mod read;
mod replacement;
mod sharing;
mod spelling;
mod task_source;
mod waiting;
mod write;

use std::path::Path;

use stampede_engine::Engine;

pub use checkpoint::Checkpoint;
pub use durable::{Directory, Gauges, Mark, Opened, Retention, Store, backups, history};
pub use error::{LoadError, SaveError, StoreError};
pub use read::{Dump, LoadOptions, load, load_bytes, load_file};
pub use replacement::Replacement;
pub use spelling::verb as verb_text;
pub use task_source::TaskSource;
use waiting::Snapshot;
pub use waiting::{restore, waiting_line};
pub use write::{write_dump, write_dump_within};

/// Writes a text dump, and returns when it is on disk.
pub fn save(engine: &Engine, file: Replacement) -> Result<(), SaveError> {
    file.commit(|file| Snapshot::of(engine).write_dump(file))
}

/// Writes a text dump for the next server in a restart. It has the reading tasks in either dialect.
pub fn dump_for_handover(engine: &Engine, sink: &mut dyn std::io::Write) -> std::io::Result<()> {
    let mut snapshot = Snapshot::of(engine);
    snapshot.is_handed_over = true;
    snapshot.write_dump(sink)
}

/// The text dump that [`save`] would write.
pub fn dump_to_bytes(engine: &Engine) -> std::io::Result<Vec<u8>> {
    let mut dump = Vec::new();
    Snapshot::of(engine).write_dump(&mut dump).map(|()| dump)
}

/// Starts a child process that writes a text dump.
pub fn checkpoint(engine: &Engine, path: &Path) -> Result<Checkpoint, SaveError> {
    Checkpoint::fork(path, |file| {
        // A dead cycle that is not listed as pending would never have its `recycle` verbs called. Here, finding them
        // all at once holds nobody up.
        engine.vm.world.collect_garbage();
        Snapshot::of(engine).write_dump(file)
    })
}
