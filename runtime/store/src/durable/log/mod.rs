//! A versioned map from keys to bytes, kept in SQLite. It knows nothing of MOO.
//!
//! Each save adds a *run*: its rows, sorted and compressed. Nothing is updated in place, so a save costs its own
//! size wherever its keys fall. A *version* of a row has the number of the save that wrote it, and may be a
//! deletion. The row at save N is its version with the highest number up to N, in any run.
//!
//! Compaction merges *current* runs, and moves the versions that have been replaced to *history* runs, with the
//! number of a save by which they had ended. So a start reads only current runs, and forgetting the oldest history
//! is deleting a run. A version is dropped only once no kept save needs it.

pub mod batch;
pub mod catalog;
mod compaction;
pub mod database;
pub mod gauges;
mod housekeeping;
pub mod key;
mod merge;
pub mod reader;
pub mod retention;
pub mod run;
pub mod wire;
pub mod writer;
