//! The names of the properties that an object defines.

use foldhash::HashMap;
use stampede_value::Str;

use crate::state::names::Folded;
use crate::state::slots::SlotId;

pub(crate) struct Definition {
    pub name: Str,
    pub id: SlotId,
}

/// The properties that one object defines.
#[derive(Default)]
pub(crate) struct Definitions {
    list: Vec<Definition>,
    positions: HashMap<Folded, u32>,
}

impl Definitions {
    pub fn as_slice(&self) -> &[Definition] {
        &self.list
    }

    pub fn position(&self, name: &Str) -> Option<usize> {
        self.positions.get(&Folded(name.clone())).map(|&position| position as usize)
    }

    pub fn push(&mut self, name: Str) -> SlotId {
        let id = SlotId::new();
        self.positions.entry(Folded(name.clone())).or_insert(self.list.len() as u32);
        self.list.push(Definition { name, id });
        id
    }

    pub fn remove(&mut self, removed: usize) {
        let name = self.list.remove(removed).name;
        for position in self.positions.values_mut().filter(|position| **position as usize > removed) {
            *position -= 1;
        }
        self.forget(name);
    }

    pub fn rename(&mut self, position: usize, name: Str) {
        let definition = &mut self.list[position];
        definition.id = definition.id.renamed();
        let old_name = std::mem::replace(&mut definition.name, name.clone());
        self.forget(old_name);
        self.positions.insert(Folded(name), position as u32);
    }

    /// A damaged dump may define a name twice, and then the second definition takes over.
    fn forget(&mut self, name: Str) {
        let twin = self.list.iter().position(|definition| definition.name.eq_ignore_case(&name));
        match twin {
            Some(position) => self.positions.insert(Folded(name), position as u32),
            None => self.positions.remove(&Folded(name)),
        };
    }
}
