//! Saved objects, as the store hands them over.

use std::rc::Rc;

use stampede_value::{ObjId, Str, Value};

use crate::loading::keyed::KeyedProperties;
use crate::state::object::Parents;
use crate::state::slots::{Permissions, PropertyFlags};
use crate::state::values::{NOWHERE, Values};
use crate::state::verb::Verb;

/// Collects one object's properties in the order of a dump. Use it again for the next object.
#[derive(Default)]
pub struct PropertyBuffer {
    pub(super) permissions: Vec<Permissions>,
    pub(super) positions: Vec<u32>,
    pub(super) values: Vec<Value>,
}

impl PropertyBuffer {
    /// A value of None is clear.
    #[inline]
    pub fn push(&mut self, value: Option<Value>, owner: ObjId, flags: PropertyFlags) {
        self.permissions.push(Permissions::fixed(owner, flags));
        self.positions.push(if value.is_some() { self.values.len() as u32 } else { NOWHERE });
        if let Some(value) = value {
            self.values.push(value);
        }
    }

    /// Adds so many clear properties with the same owner and flags.
    #[inline]
    pub fn push_clear(&mut self, count: usize, owner: ObjId, flags: PropertyFlags) {
        self.permissions.extend(std::iter::repeat_n(Permissions::fixed(owner, flags), count));
        self.positions.extend(std::iter::repeat_n(NOWHERE, count));
    }
}

/// An object's properties, as small as they will be in the world.
pub enum PackedProperties {
    InOrder(OrderedProperties),
    Keyed(KeyedProperties),
}

impl Default for PackedProperties {
    fn default() -> Self {
        Self::InOrder(OrderedProperties::default())
    }
}

#[derive(Default)]
pub struct OrderedProperties {
    pub(super) permissions: Rc<[Permissions]>,
    pub(super) values: Values,
}

/// An object as a dump holds it.
pub struct ObjectRecord {
    pub name: Str,
    pub flags: u32,
    pub owner: ObjId,
    pub location: ObjId,
    /// None in formats that have no such property.
    pub last_move: Option<Value>,
    pub contents: Vec<ObjId>,
    pub parents: Parents,
    pub children: Vec<ObjId>,
    pub verbs: Vec<Verb>,
    pub property_names: Vec<Str>,
    pub properties: PackedProperties,
}

/// Not boxed: freeing a box for each object would leave holes all over the heap.
pub(super) type Records = Vec<Option<ObjectRecord>>;
