//! What the next save needs to know of the rows that are stored.

use std::collections::VecDeque;

use foldhash::HashMap;
use smallvec::SmallVec;
use stampede_value::{ShardedMap, Value};
use stampede_world::{ChangeLog, Part};

use super::large_values::LargeValues;
use super::large_writing::ScriptWriter;
use super::scopes::Scopes;
use crate::durable::log::batch::Batch;
use crate::durable::log::key::{Key, Space};

/// A large value in a row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Use {
    /// Says where in the row, so that the next value in that place can be stored as a change to this one.
    pub place: u64,
    pub address: usize,
}

struct Uses {
    /// In order.
    uses: SmallVec<[Use; 1]>,
    /// The row was deleted, and may yet be written again in the same save.
    is_deleted: bool,
}

/// The hash of each page of a part that has several.
pub type Pages = HashMap<i64, u128>;

#[derive(Default)]
pub struct Ledger {
    /// Of a large value, a waif, an anonymous object or an event.
    pub last_id: i64,
    pub large: LargeValues,
    /// No other row may be encoded until these are done. That way a base is always whole, and older than all
    /// that refers to it, so the scripts form no cycle.
    pub(super) scripts: VecDeque<ScriptWriter>,
    pub(super) scopes: Scopes,
    pages: HashMap<(Space, i64, u8), Pages>,
    uses: ShardedMap<Key, Uses>,
    deleted: Vec<Key>,
}

impl Ledger {
    pub fn new_id(&mut self) -> i64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn take_pages(&mut self, space: Space, id: i64, part: Part) -> Option<Pages> {
        self.pages.remove(&(space, id, part as u8))
    }

    pub fn pages_mut(&mut self, space: Space, id: i64, part: Part) -> &mut Pages {
        self.pages.entry((space, id, part as u8)).or_default()
    }

    /// The large value that the row last had in that place.
    pub fn previous(&self, row: Key, place: u64) -> Option<&Value> {
        let uses = &self.uses.get(&row)?.uses;
        let index = uses.binary_search_by_key(&place, |found| found.place).ok()?;
        Some(self.large.value_at(uses[index].address))
    }

    pub fn set_uses(&mut self, row: Key, new: &mut [Use]) {
        new.sort_unstable();
        if new.is_empty() {
            return self.end_uses(row);
        }
        match self.uses.get_mut(&row) {
            Some(known) if known.uses[..] == *new => known.is_deleted = false,
            _ => {
                new.iter().for_each(|used| self.large.add_use(used.address));
                self.end_uses(row);
                self.uses.insert(row, Uses { uses: SmallVec::from_slice(new), is_deleted: false });
            }
        }
    }

    fn end_uses(&mut self, row: Key) {
        for used in self.uses.remove(&row).into_iter().flat_map(|known| known.uses) {
            self.large.end_use(used.address);
        }
    }

    pub fn note_deleted(&mut self, row: Key) {
        if let Some(known) = self.uses.get_mut(&row) {
            known.is_deleted = true;
            self.deleted.push(row);
        }
    }

    pub fn has_chores(&self) -> bool {
        !self.deleted.is_empty() || self.large.has_chores()
    }

    /// Does a bounded part of letting go of what no row uses any more. Only between saves.
    pub fn do_chore(&mut self, log: &ChangeLog, batch: &mut Batch) {
        match self.deleted.pop() {
            Some(row) if self.uses.get(&row).is_some_and(|known| known.is_deleted) => self.end_uses(row),
            Some(_) => {}
            None => self.large.do_chore(log, batch),
        }
    }
}
