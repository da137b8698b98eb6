//! The list of players, in the order in which they became players.

use foldhash::HashMap;
use stampede_value::{List, ObjId, Value};

/// A damaged dump may list someone twice, or someone without the flag, so the flags cannot stand in for this.
#[derive(Default)]
pub(crate) struct Players {
    list: List,
    /// A bit for each who is listed, in words by their numbers.
    listed: HashMap<ObjId, u64>,
    /// How many more times, for those who are listed more than once.
    repeats: HashMap<ObjId, u32>,
}

fn word_and_bit(id: ObjId) -> (ObjId, u64) {
    (id.div_euclid(u64::BITS.into()), 1 << id.rem_euclid(u64::BITS.into()))
}

impl Players {
    pub fn list(&self) -> &List {
        &self.list
    }

    pub fn contains(&self, id: ObjId) -> bool {
        let (word, bit) = word_and_bit(id);
        self.listed.get(&word).is_some_and(|bits| bits & bit != 0)
    }

    pub fn push(&mut self, id: ObjId) {
        self.list.push(Value::Obj(id));
        self.count(id);
    }

    pub fn remove(&mut self, id: ObjId) {
        if let Some(position) = self.strike_off(id) {
            self.list.remove(position);
        }
    }

    pub fn renumber(&mut self, old: ObjId, new: ObjId) {
        if let Some(position) = self.strike_off(old) {
            self.list.set(position, Value::Obj(new));
            self.count(new);
        }
    }

    fn count(&mut self, id: ObjId) {
        let (word, bit) = word_and_bit(id);
        let bits = self.listed.entry(word).or_default();
        if *bits & bit != 0 {
            *self.repeats.entry(id).or_default() += 1;
        }
        *bits |= bit;
    }

    /// Uncounts the first entry for `id`, and gives its position.
    fn strike_off(&mut self, id: ObjId) -> Option<usize> {
        if let Some(repeats @ 1..) = self.repeats.get_mut(&id) {
            *repeats -= 1;
            return self.list.position(&Value::Obj(id), true);
        }
        let (word, bit) = word_and_bit(id);
        *self.listed.get_mut(&word).filter(|bits| **bits & bit != 0)? &= !bit;
        position_of_member(&self.list, id)
    }
}

/// Where a list has an object that it has only once. It is mostly the oldest or the newest member that leaves.
pub(crate) fn position_of_member(list: &List, id: ObjId) -> Option<usize> {
    const NEWEST: usize = 8;
    let among_newest = list.iter().rev().take(NEWEST).position(|member| member.as_obj() == Some(id));
    among_newest.map(|back| list.len() - 1 - back).or_else(|| list.position(&Value::Obj(id), true))
}
