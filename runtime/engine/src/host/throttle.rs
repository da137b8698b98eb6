//! Slows the busiest owners while saving is behind, so that it can catch up and everyone else plays on.
//!
//! What a turn leaves to be saved grows with the time that it took, so time is what is rationed. An owner's input
//! and their background tasks are charged apart: whoever started a storm can still type.

use std::collections::BTreeSet;

use foldhash::HashMap;
use stampede_tasks::{Micros, Tasks};
use stampede_value::ObjId;

use super::allowances::Ground;

/// An owner may use this much, and then one part in [`SHARE`] of the time since the throttle went on.
const FREE: Micros = 2000;
const SHARE: Micros = 20;
const REVIEW_INTERVAL: Micros = 20_000;

#[derive(Default)]
pub struct Throttle {
    on_since: Option<Micros>,
    last_review: Micros,
    used: HashMap<(ObjId, bool), Micros>,
    waiting: BTreeSet<ObjId>,
    has_held_any: bool,
}

impl Throttle {
    /// While it is on, call this often: owners who wait get their turns back only here.
    pub fn set(&mut self, is_on: bool, tasks: &mut Tasks) {
        if !is_on && self.on_since.is_none() {
            return;
        }
        let now = tasks.clock.now();
        if !is_on || now - self.last_review >= REVIEW_INTERVAL {
            self.last_review = now;
            std::mem::take(&mut self.waiting).into_iter().for_each(|owner| tasks.line_up(owner));
        }
        if is_on {
            self.on_since.get_or_insert(now);
        } else {
            self.on_since = None;
            self.has_held_any = false;
            self.used.clear();
        }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.on_since.is_some()
    }

    /// Whether anyone has had to wait since it went on.
    pub fn has_held_any(&self) -> bool {
        self.has_held_any
    }

    /// The owners who have work that may not run yet.
    pub fn waiting(&self) -> &BTreeSet<ObjId> {
        &self.waiting
    }

    #[inline]
    pub(crate) fn allows(&self, owner: ObjId, ground: Ground, now: Micros) -> bool {
        self.on_since.is_none_or(|since| {
            let used = self.used.get(&(owner, matches!(ground, Ground::Foreground)));
            used.is_none_or(|&used| used <= FREE + now.saturating_sub(since) / SHARE)
        })
    }

    pub fn charge(&mut self, owner: ObjId, ground: Ground, cost: Micros) {
        *self.used.entry((owner, matches!(ground, Ground::Foreground))).or_default() += cost;
    }

    pub(crate) fn hold(&mut self, owner: ObjId, tasks: &mut Tasks) {
        self.has_held_any = true;
        self.waiting.insert(owner);
        tasks.stand_down(owner);
    }
}
