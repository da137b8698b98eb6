//! The list of players, in the order in which they became players.

use foldhash::HashMap;
use stampede_value::{List, ObjId, Value};

/// A damaged dump may list someone twice, or someone without the flag, so the flags cannot stand in for this.
#[derive(Default)]
pub(crate) struct Players {
    list: List,
    times_listed: HashMap<ObjId, u32>,
}

impl Players {
    pub fn list(&self) -> &List {
        &self.list
    }

    pub fn contains(&self, id: ObjId) -> bool {
        self.times_listed.contains_key(&id)
    }

    pub fn push(&mut self, id: ObjId) {
        self.list.push(Value::Obj(id));
        *self.times_listed.entry(id).or_default() += 1;
    }

    pub fn remove(&mut self, id: ObjId) {
        if let Some(position) = self.strike_off(id) {
            self.list.remove(position);
        }
    }

    pub fn renumber(&mut self, old: ObjId, new: ObjId) {
        if let Some(position) = self.strike_off(old) {
            self.list.set(position, Value::Obj(new));
            *self.times_listed.entry(new).or_default() += 1;
        }
    }

    /// Uncounts the first entry for `id`, and gives its position.
    fn strike_off(&mut self, id: ObjId) -> Option<usize> {
        let times = self.times_listed.remove(&id)?;
        if times > 1 {
            self.times_listed.insert(id, times - 1);
            return self.list.position(&Value::Obj(id), true);
        }
        position_of_member(&self.list, id)
    }
}

/// Where a list has an object that it has only once. It is mostly the oldest or the newest member that leaves.
pub(crate) fn position_of_member(list: &List, id: ObjId) -> Option<usize> {
    const NEWEST: usize = 8;
    let among_newest = list.iter().rev().take(NEWEST).position(|member| member.as_obj() == Some(id));
    among_newest.map(|back| list.len() - 1 - back).or_else(|| list.position(&Value::Obj(id), true))
}
