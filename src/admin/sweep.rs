//! Going through all the waiting tasks a slice at a time, so that a million of them do not hold play up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use stampede_engine::Host;
use stampede_tasks::Task;
use tokio::sync::Mutex;

use super::channel::{VmChannel, VmSide};

const SLICE: Duration = Duration::from_millis(1);
/// Tasks run for at least this long between two slices.
const PAUSE: Duration = Duration::from_millis(1);
const PLACES_BETWEEN_CLOCK_READINGS: usize = 32;

/// How far a sweep has got. A task that waits throughout is met exactly once.
#[derive(Default)]
pub struct Cursor(usize);

impl Cursor {
    /// Visits tasks until the deadline or until `visit` gives false. Returns whether it has passed the last one.
    pub fn advance(&mut self, host: &Host, deadline: Instant, mut visit: impl FnMut(&Task) -> bool) -> bool {
        for place in host.tasks.places_from(self.0) {
            self.0 += 1;
            let wants_more = place.is_none_or(&mut visit);
            if !wants_more
                || (self.0.is_multiple_of(PLACES_BETWEEN_CLOCK_READINGS) && Instant::now() >= deadline)
            {
                return false;
            }
        }
        true
    }
}

pub trait Sweep: Send + 'static {
    /// Works until about the deadline, and returns whether it has finished.
    fn slice(&mut self, side: VmSide, deadline: Instant) -> bool;
}

pub struct Sweeper {
    channel: Arc<VmChannel>,
    /// Held for a slice and the pause after it, or the slices of many sweeps would run back to back.
    turn: Mutex<()>,
}

impl Sweeper {
    pub fn new(channel: Arc<VmChannel>) -> Sweeper {
        Sweeper { channel, turn: Mutex::default() }
    }

    /// Gives None if a slice was lost to a fault in the server.
    pub async fn run<S: Sweep>(&self, mut sweep: S) -> Option<S> {
        loop {
            let _turn = self.turn.lock().await;
            let slice = self.channel.post(move |side| (sweep.slice(side, Instant::now() + SLICE), sweep));
            let (is_finished, rest) = slice.await.ok()?;
            tokio::time::sleep(PAUSE).await;
            if is_finished {
                return Some(rest);
            }
            sweep = rest;
        }
    }
}
