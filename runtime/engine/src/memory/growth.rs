//! Notices growth of the process that dead cycles might explain.
//!
//! The collector's own thresholds rise with the live objects that it has to search, so that searching stays cheap.
//! A few large cycles could fill the machine before they are reached.

use stampede_tasks::{Micros, NEVER};
use stampede_world::World;

const LOOK_INTERVAL: Micros = 2000;
const LEAST_STEP: u64 = 256 << 20;
const LEAST_STEP_NEAR_THE_LIMIT: u64 = 16 << 20;

pub(super) struct Growth {
    /// The least that the process has been since the last collection that this asked for.
    low_mark: u64,
    allocated_by_then: u64,
    awaits_collection: bool,
}

impl Growth {
    pub fn new() -> Self {
        Self { low_mark: u64::MAX, allocated_by_then: 0, awaits_collection: false }
    }

    /// True once values have grown the process by half, or half way to `limit`. `allocated` is all they ever took.
    pub fn calls_for_collection(&mut self, resident: u64, allocated: u64, limit: u64) -> bool {
        self.low_mark = self.low_mark.min(resident);
        let half_way = (limit.saturating_sub(self.low_mark) / 2).max(LEAST_STEP_NEAR_THE_LIMIT);
        let step = (self.low_mark / 2).max(LEAST_STEP).min(half_way);
        let is_due = (resident - self.low_mark).min(allocated - self.allocated_by_then) > step;
        if is_due {
            *self = Self { low_mark: resident, allocated_by_then: allocated, awaits_collection: true };
        }
        is_due
    }

    /// True once for each such collection, when what it found has been freed. That memory must then be given back,
    /// or the next step would count from a size that includes it, and each would be larger than the last.
    pub fn has_been_collected(&mut self, world: &World) -> bool {
        let has_ended = self.awaits_collection && !world.has_finalization_work();
        self.awaits_collection &= !has_ended;
        has_ended
    }

    pub fn next_look(&self, now: Micros) -> Micros {
        if self.awaits_collection { now + LOOK_INTERVAL } else { NEVER }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sizes in MiB at which a process that grows to 2,000 is collected, if values make `share` percent of it.
    fn collections(limit: u64, share: u64) -> Vec<u64> {
        let mut growth = Growth::new();
        let is_due =
            |size: &u64| growth.calls_for_collection(size << 20, (size << 20) * share / 100, limit << 20);
        (0..limit.min(2000)).filter(is_due).collect()
    }

    #[test]
    fn collections_thin_out_as_the_process_grows_and_crowd_towards_its_limit() {
        assert_eq!(collections(1 << 20, 100), [257, 514, 772, 1159, 1739]);
        assert_eq!(collections(800, 100), [257, 514, 658, 730, 766, 784]);
    }

    #[test]
    fn the_first_step_counts_from_the_size_at_the_start() {
        let mut growth = Growth::new();
        let is_due = |grown: &u64| growth.calls_for_collection((700 + grown) << 20, grown << 20, 800 << 20);
        assert_eq!((0..100).find(is_due), Some(51));
    }

    #[test]
    fn growth_that_values_did_not_cause_calls_for_none() {
        assert_eq!(collections(800, 0), [0; 0]);
    }
}
