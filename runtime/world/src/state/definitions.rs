//! The names of the properties that an object defines.

use std::cell::OnceCell;

use foldhash::HashMap;
use stampede_value::{List, Str, Value};

use crate::state::names::Folded;
use crate::state::slots::SlotId;

pub(crate) struct Definition {
    pub name: Str,
    pub id: SlotId,
}

/// The properties that one object defines, in the order of their slots.
///
/// The last takes the place of one that is deleted, so that no other slot moves. MOO code and dumps see them in
/// the order in which they were defined, which is that of their identities.
#[derive(Default)]
pub(crate) struct Definitions {
    list: Vec<Definition>,
    positions: HashMap<Folded, u32>,
    /// The positions in order of age, once the two orders may differ and something has asked.
    by_age: Option<OnceCell<Vec<u32>>>,
    /// What `properties()` gives, once it has asked.
    names: OnceCell<List>,
}

impl Definitions {
    pub fn as_slice(&self) -> &[Definition] {
        &self.list
    }

    /// The position of the definition that has `rank` older ones.
    #[inline]
    pub fn position_by_age(&self, rank: usize) -> usize {
        let sort = || {
            let mut positions: Vec<u32> = (0..self.list.len() as u32).collect();
            positions.sort_by_key(|position| self.list[*position as usize].id.identity());
            positions
        };
        self.by_age.as_ref().map_or(rank, |by_age| by_age.get_or_init(sort)[rank] as usize)
    }

    /// Oldest first.
    pub fn names(&self) -> &List {
        let name = |rank| Value::Str(self.list[self.position_by_age(rank)].name.clone());
        self.names.get_or_init(|| (0..self.list.len()).map(name).collect())
    }

    pub fn position(&self, name: &Str) -> Option<usize> {
        self.positions.get(&Folded(name.clone())).map(|&position| position as usize)
    }

    /// A damaged dump may define a name twice.
    pub fn has_twins(&self) -> bool {
        self.positions.len() < self.list.len()
    }

    /// `id` must be newer than those of the others.
    pub fn push(&mut self, name: Str, id: SlotId) {
        self.names.take();
        self.positions.entry(Folded(name.clone())).or_insert(self.list.len() as u32);
        self.list.push(Definition { name, id });
        if let Some(by_age) = &mut self.by_age {
            by_age.take();
        }
    }

    pub fn swap_remove(&mut self, removed: usize) {
        // Code that lists the properties after each deletion should not have them sorted each time.
        let was_listed = self.names.take().is_some();
        let had_twins = self.has_twins();
        self.positions.remove(&Folded(self.list.swap_remove(removed).name));
        if let Some(moved) = self.list.get(removed) {
            self.positions.insert(Folded(moved.name.clone()), removed as u32);
        }
        if let Some(by_age) = self.by_age.as_mut().and_then(OnceCell::get_mut).filter(|_| was_listed) {
            let moved = self.list.len() as u32;
            by_age.retain(|position| *position != removed as u32);
            by_age
                .iter_mut()
                .filter(|position| **position == moved)
                .for_each(|position| *position = removed as u32);
        } else if self.by_age.is_some() || removed < self.list.len() {
            self.by_age = Some(OnceCell::new());
        }
        if had_twins {
            self.find_oldest_of_each_name();
        }
    }

    pub fn rename(&mut self, position: usize, name: Str) {
        self.names.take();
        let had_twins = self.has_twins();
        let definition = &mut self.list[position];
        definition.id = definition.id.renamed();
        self.positions.remove(&Folded(std::mem::replace(&mut definition.name, name.clone())));
        self.positions.insert(Folded(name), position as u32);
        if had_twins {
            self.find_oldest_of_each_name();
        }
    }

    fn find_oldest_of_each_name(&mut self) {
        let newest_first = (0..self.list.len()).rev().map(|rank| self.position_by_age(rank));
        self.positions = newest_first.map(|at| (Folded(self.list[at].name.clone()), at as u32)).collect();
    }
}
