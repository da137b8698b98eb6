//! An object's properties as a store keeps them: under the identities of their definitions, and only as far as
//! they are its own. A property that an ancestor gains then changes nothing in its descendants.

use stampede_value::{ObjId, Str, Value};

use crate::state::object::Object;
use crate::state::slots::{PropertyFlags, Slot};
use crate::state::world::World;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OwnPermissions {
    /// None if it belongs to whoever owns the object.
    pub owner: Option<ObjId>,
    pub flags: PropertyFlags,
}

impl Object {
    /// The properties defined here, in order, which is also that of their identities.
    pub fn keyed_definitions(&self) -> impl Iterator<Item = (u64, &Str)> {
        self.definitions_by_age().map(|(_, definition)| (definition.id.identity(), &definition.name))
    }

    /// The values that are not clear.
    pub fn keyed_values(&self) -> impl Iterator<Item = (u64, &Value)> {
        let slots = self.slots.iter().take(self.values.extent()).enumerate();
        slots.filter_map(|(index, slot)| Some((slot.id.identity(), self.values.get(index)?)))
    }
}

impl World {
    /// The permissions that a new child of the object's parents would not have.
    pub fn keyed_permissions(&self, object: &Object) -> Vec<(u64, OwnPermissions)> {
        let inherited = self.inherited_slots(object.parents.as_slice());
        if inherited.address() == object.slots.address() {
            return Vec::new();
        }
        let is_inherited = |index: usize, slot: &Slot| {
            inherited.get(index).is_some_and(|usual| {
                usual.permissions == slot.permissions && usual.id.identity() == slot.id.identity()
            })
        };
        let own = object.slots.iter().enumerate().filter(|(index, slot)| !is_inherited(*index, slot));
        own.map(|(_, Slot { id, permissions })| {
            (id.identity(), OwnPermissions { owner: permissions.fixed_owner(), flags: permissions.flags() })
        })
        .collect()
    }
}
