//! Figures about saving, for any thread to read.

use std::sync::atomic::AtomicU64;

/// Times are in microseconds since 1970, and spans in microseconds.
#[derive(Default)]
pub struct Gauges {
    /// When the state that is on disk was taken.
    pub last_save_time: AtomicU64,
    /// When the oldest change that is not on disk was noticed, or 0.
    pub unsaved_since: AtomicU64,
    pub saves: AtomicU64,
    /// Both are as compressed. SQLite writes each byte twice.
    pub bytes_saved: AtomicU64,
    pub bytes_compacted: AtomicU64,
    pub world_bytes: AtomicU64,
    pub history_bytes: AtomicU64,
    pub history_start: AtomicU64,
    /// How long tasks have been held back for saving to catch up.
    pub time_throttled: AtomicU64,
}
