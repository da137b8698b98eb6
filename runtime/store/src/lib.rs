//! Text dumps, checkpoints and the durable store.

mod checkpoint;
mod error;
mod format;
mod read;
pub mod records;
mod replacement;
mod write;

pub use checkpoint::Checkpoint;
pub use error::{LoadError, SaveError};
pub use read::{Dump, LoadOptions, load, load_bytes};
pub use replacement::Replacement;
pub use write::write_dump;
