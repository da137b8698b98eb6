//! The limits on values that wait for their `recycle` verbs.
//!
//! Those verbs can make more such values than they finish. Each value therefore has a generation, and once
//! [`BACKLOG`] bred values wait, the latest go first. A family that dies out is then finished piece by piece, and one
//! that does not reaches [`LAST_GENERATION`] having added little more than [`MOST_BRED_IN_A_SPELL`] values to each.
//! One that would die out only after years is given up on at [`MOST_BRED_IN_A_BACKLOG`]. That bounds their number.
//! `max_task_memory` bounds their size.

use stampede_value::Value;
use stampede_world::{LAST_GENERATION, World};

use super::purge::Purge;
use crate::memory::MemoryGuard;

const MOST_BRED_IN_A_SPELL: u64 = 20_000;
const BACKLOG: usize = 100_000;
/// A few values get that far harmlessly, by each leaving one successor.
const LEAST_RUNAWAYS: usize = 1000;
const MOST_BRED_IN_A_BACKLOG: u64 = 1_000_000;

#[derive(Default)]
pub(crate) struct Limits {
    /// The last spell made new values.
    has_bred: bool,
    /// How many have been made since few such values were waiting.
    bred_in_backlog: u64,
    takes_latest_first: bool,
    /// The collection that will find what was bred in cycles. A purge would miss those before it has ended.
    awaited_collection: Option<u64>,
    purge: Option<Purge>,
}

impl Limits {
    /// Closes a batch, and drops what is over the limits for as long as `may_go_on` says. True if verbs may be called.
    pub fn enforce(
        &mut self,
        world: &mut World,
        memory: &mut MemoryGuard,
        is_behind: bool,
        may_go_on: impl Fn() -> bool,
    ) -> bool {
        self.awaited_collection.take_if(|number| world.has_collected(*number));
        if self.awaited_collection.is_some() {
            return false;
        }
        if self.purge.is_none() {
            world.close_finalization_batch();
            self.purge = self.review(world, memory, is_behind);
        }
        while let Some(purge) = &mut self.purge {
            if !purge.advance(world) {
                self.purge = None;
            } else if !may_go_on() {
                return false;
            }
        }
        true
    }

    fn review(&mut self, world: &World, memory: &mut MemoryGuard, is_behind: bool) -> Option<Purge> {
        let backlog = world.pending_from_generation(1);
        if backlog < BACKLOG / 10 {
            self.bred_in_backlog = 0;
        }
        self.takes_latest_first = backlog >= BACKLOG;
        if self.bred_in_backlog >= MOST_BRED_IN_A_BACKLOG {
            return Purge::of_runaways(world, 1);
        }
        if backlog >= BACKLOG && world.pending_from_generation(LAST_GENERATION) >= LEAST_RUNAWAYS {
            return Purge::of_runaways(world, LAST_GENERATION);
        }
        // Otherwise the growth was not the queue's, however much has just been let go.
        let has_grown = std::mem::take(&mut memory.is_weighing_due) && (is_behind || self.has_bred);
        (has_grown && memory.is_over_task_limit()).then(|| Purge::of_heaviest(world, memory.task_limit))?
    }

    pub fn take_next(&self, world: &mut World) -> Option<Value> {
        if self.takes_latest_first { world.take_latest_pending() } else { world.take_first_pending() }
    }

    /// Whether a spell whose verbs have made that many values must end, so that the limits are looked at again.
    pub fn has_bred_enough(bred: u64, memory: &MemoryGuard) -> bool {
        bred >= MOST_BRED_IN_A_SPELL || (bred > 0 && memory.is_weighing_due)
    }

    pub fn note_spell(&mut self, world: &mut World, memory: &MemoryGuard, bred: u64) {
        self.has_bred = bred > 0;
        self.bred_in_backlog += bred;
        if Self::has_bred_enough(bred, memory) || (bred > 0 && world.has_finalization_batch()) {
            self.awaited_collection = world.request_collection_of_new();
        }
    }
}
