//! Slows the background tasks that make values while very many wait for their `recycle` verbs.
//!
//! Making a value can be a hundred times quicker than its verb, and longer spells would hold up the players. The wait
//! is in proportion to what an owner made, so somebody else's slow verbs cannot stop them for long.

use std::collections::{BTreeMap, BTreeSet};

use stampede_tasks::{Micros, Tasks};
use stampede_value::ObjId;

const FAR_BEHIND: usize = 50_000;
const WAIT_FOR_ONE_VALUE: Micros = 200;

#[derive(Default)]
pub(crate) struct BackPressure {
    is_on: bool,
    waits_until: BTreeMap<ObjId, Micros>,
    out_of_line: BTreeSet<ObjId>,
}

impl BackPressure {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    /// While it is on, call this often: owners who wait get their turns back only here.
    pub fn review(&mut self, pending_values: usize, tasks: &mut Tasks) {
        self.is_on = pending_values >= FAR_BEHIND;
        if self.waits_until.is_empty() {
            return;
        }
        let now = tasks.now();
        self.waits_until.retain(|&owner, &mut until| {
            let still_waits = self.is_on && now < until;
            if !still_waits && self.out_of_line.remove(&owner) {
                tasks.line_up(owner);
            }
            still_waits
        });
    }

    pub fn charge(&mut self, owner: ObjId, values_made: u64, now: Micros) {
        if self.is_on && values_made > 0 {
            self.waits_until.insert(owner, now + values_made * WAIT_FOR_ONE_VALUE);
        }
    }

    /// Whether an owner whose turn has been taken from the line must wait.
    pub fn hold_back(&mut self, owner: ObjId, tasks: &mut Tasks) -> bool {
        let must_wait = self.waits_until.contains_key(&owner) && tasks.has_ready(owner);
        if must_wait {
            self.out_of_line.insert(owner);
            tasks.stand_down(owner);
        }
        must_wait
    }
}
