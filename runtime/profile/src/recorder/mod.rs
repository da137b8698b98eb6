//! The flight recorder: samples and stalls, kept on disk for a week.
//!
//! On the VM thread, the sampler and a [`Timeline`] put events in a [`Feed`]. The recorder's own thread finds the
//! [`Stall`]s in them, and writes those and the samples to an SQLite file. An [`Archive`] reads that, in any process.

mod archive;
mod database;
mod explaining;
mod feed;
mod finding;
mod listing;
mod present;
mod rows;
mod stall;
mod thinning;
mod thread;
mod timeline;
mod usage;

use std::time::Duration;

pub use archive::{Archive, Window};
pub(crate) use feed::Feed;
pub use listing::stalls_text;
pub use stall::{Cause, SourcePlace, Stall};
pub use timeline::{Rest, STALL, Timeline};

/// Microseconds: on the system's steady clock while an event is in memory, and since 1970 on disk.
type Micros = u64;

const SECOND: Micros = 1_000_000;
const MINUTE: Micros = 60 * SECOND;
const HOUR: Micros = 60 * MINUTE;
const DAY: Micros = 24 * HOUR;

#[inline]
pub(crate) fn steady_time() -> Duration {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[inline]
fn steady_now() -> Micros {
    let time = steady_time();
    time.as_secs() * SECOND + Micros::from(time.subsec_micros())
}

fn wall_now() -> Micros {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as Micros
}

fn seconds(time: Micros) -> f64 {
    time as f64 / SECOND as f64
}
