//! Properties that were saved under the identities of their definitions, and putting them back in their slots.

use std::ops::Range;

use foldhash::HashMap;
use stampede_value::Value;

use crate::properties::saving::OwnPermissions;
use crate::state::object::Object;
use crate::state::slots::{Permissions, SlotId, Slots};
use crate::state::values::{NOWHERE, Values};

/// Collects one object's properties. Use it again for the next object.
#[derive(Default)]
pub struct KeyedBuffer {
    /// One for each of the record's names.
    pub definitions: Vec<u64>,
    pub permissions: Vec<(u64, OwnPermissions)>,
    pub values: Vec<(u64, Value)>,
}

/// The ranges are in [`Keys`], since freeing a block for each object would leave holes all over the heap.
pub struct KeyedProperties {
    definitions: Range<usize>,
    permissions: Range<usize>,
    value_keys: Range<usize>,
    values: Vec<Value>,
}

type KeyedPermissions = Vec<(u64, OwnPermissions)>;

/// The keys of all objects' properties.
#[derive(Default)]
pub(super) struct Keys {
    identities: Vec<u64>,
    permissions: KeyedPermissions,
    /// Each definition's slot in its own object, and in all that inherit it through first parents.
    usual_indexes: HashMap<u64, u32>,
    /// Changed slots, by the address of the usual ones and the changes. The usual ones are kept for their address.
    shared: HashMap<(usize, KeyedPermissions), [Slots; 2]>,
    positions: Vec<u32>,
}

fn append<T>(all: &mut Vec<T>, items: impl Iterator<Item = T>) -> Range<usize> {
    let start = all.len();
    all.extend(items);
    start..all.len()
}

impl Keys {
    pub fn pack(&mut self, buffer: &mut KeyedBuffer) -> KeyedProperties {
        KeyedProperties {
            definitions: append(&mut self.identities, buffer.definitions.drain(..)),
            permissions: append(&mut self.permissions, buffer.permissions.drain(..)),
            value_keys: append(&mut self.identities, buffer.values.iter().map(|(identity, _)| *identity)),
            values: buffer.values.drain(..).map(|(_, value)| value).collect(),
        }
    }

    pub fn definition(&self, saved: &KeyedProperties, rank: usize) -> SlotId {
        SlotId::of(self.identities[saved.definitions.clone()][rank])
    }

    /// `usual` are the slots that the object would have if it were new. What it has no slot for is dropped: that
    /// property was deleted after the object was last saved.
    pub fn restore(&mut self, object: &mut Object, usual: Slots, saved: KeyedProperties) {
        let first_own = usual.len() - object.definitions().len();
        self.usual_indexes
            .extend(object.definitions().iter().map(|own| own.id.identity()).zip(first_own as u32..));
        let mut all_indexes = None;
        let mut index_of = |identity: u64| {
            let index = *self.usual_indexes.get(&identity)? as usize;
            if usual.get(index).is_some_and(|slot| slot.id.identity() == identity) {
                return Some(index);
            }
            let index_all =
                || usual.iter().map(|slot| slot.id.identity()).zip(0..).collect::<HashMap<_, _>>();
            all_indexes.get_or_insert_with(index_all).get(&identity).copied()
        };

        let changes = &self.permissions[saved.permissions];
        let mut changed = || {
            let mut slots = usual.clone();
            for &(identity, OwnPermissions { owner, flags }) in changes {
                if let Some(index) = index_of(identity) {
                    slots.make_mut()[index].permissions = Permissions::with_owner(owner, flags);
                }
            }
            slots
        };
        object.slots = if changes.is_empty() || object.definitions.is_some() {
            changed()
        } else {
            let known = self.shared.entry((usual.address(), changes.to_vec()));
            known.or_insert_with(|| [changed(), usual.clone()])[0].clone()
        };

        let mut values = saved.values;
        let mut identities = self.identities[saved.value_keys].iter();
        let mut kept = 0;
        self.positions.clear();
        self.positions.resize(if values.is_empty() { 0 } else { usual.len() }, NOWHERE);
        values.retain(|_| {
            let Some(index) = identities.next().and_then(|&identity| index_of(identity)) else {
                return false;
            };
            self.positions[index] = kept;
            kept += 1;
            true
        });
        object.values = Values::new(self.positions.iter().copied(), values);
    }
}
