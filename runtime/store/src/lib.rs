//! Text dumps, checkpoints and the durable store.
//!
//! [`load`] gives a world and the [`records`] of its waiting tasks, which [`restore`] hands to a VM.
//! Saving happens between tasks.

mod checkpoint;
mod durable;
mod error;
mod escapes;
mod extras;
mod format;
mod frames;
mod heartbeat;
mod read;
pub mod records;
mod replacement;
mod sharing;
mod spelling;
mod waiting;
mod write;

use std::path::Path;

use stampede_vm::Vm;

pub use checkpoint::Checkpoint;
pub use durable::{Directory, Opened, Store, backups};
pub use error::{LoadError, SaveError, StoreError};
pub use read::{Dump, LoadOptions, load, load_bytes};
pub use replacement::Replacement;
use waiting::Snapshot;
pub use waiting::restore;
pub use write::{write_dump, write_dump_within};

/// Writes a text dump, and returns when it is on disk.
pub fn save(vm: &mut Vm, file: Replacement) -> Result<(), SaveError> {
    file.commit(|file| Snapshot::write_dump(vm, file))
}

/// The text dump that [`save`] would write.
pub fn dump_to_bytes(vm: &mut Vm) -> std::io::Result<Vec<u8>> {
    let mut dump = Vec::new();
    Snapshot::write_dump(vm, &mut dump).map(|()| dump)
}

/// Starts a child process that writes a text dump.
pub fn checkpoint(vm: &mut Vm, path: &Path) -> Result<Checkpoint, SaveError> {
    Checkpoint::fork(path, |file| Snapshot::write_dump(vm, file))
}
