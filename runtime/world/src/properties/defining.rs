//! Defining, renaming and deleting properties, and their owners and flags.

use foldhash::HashSet;
use stampede_value::{Error, ObjId, Str, Value};

use crate::objects::effort::Effort;
use crate::objects::hierarchy::heirs;
use crate::state::change_log::{LARGE_VALUE, Part};
use crate::state::names::Folded;
use crate::state::object::{Object, ObjectKey};
use crate::state::slots::{Permissions, PropertyFlags, Slot, SlotId, unique_number};
use crate::state::world::World;

/// An ordinary property as one object has it. It is good until the world next changes.
#[derive(Clone, Copy, Debug)]
pub struct Property {
    pub owner: ObjId,
    pub flags: PropertyFlags,
    pub is_clear: bool,
    /// False if it is inherited.
    is_defined_here: bool,
    key: ObjectKey,
    index: usize,
}

/// A property as a dump holds it.
pub struct SavedProperty<'a> {
    /// None if it is clear.
    pub value: Option<&'a Value>,
    pub owner: ObjId,
    pub flags: PropertyFlags,
}

impl World {
    /// None if there is no such property, or it is a built-in one.
    pub fn find_property(&self, key: impl Into<ObjectKey>, name: &Str) -> Option<Property> {
        let key = key.into();
        let object = self.get(key).filter(|_| !self.is_builtin_property(name))?;
        let index = self.find_slot(object, name)?;
        let permissions = object.slots[index].permissions;
        Some(Property {
            owner: permissions.owner(object.owner()),
            flags: permissions.flags(),
            is_clear: object.values.get(index).is_none(),
            is_defined_here: index >= object.slots.len() - object.definitions().len(),
            key,
            index,
        })
    }

    /// Every property of the object in the order of a dump: its own, then each ancestor's.
    pub fn saved_properties<'a>(
        &self,
        object: &'a Object,
    ) -> impl ExactSizeIterator<Item = SavedProperty<'a>> + use<'a> {
        let order = self.dump_order(object);
        let (slots, owner) = (&*object.slots, object.owner());
        (0..order.len()).map(move |place| {
            let index = order[place] as usize;
            let permissions = slots[index].permissions;
            SavedProperty {
                value: object.values.get(index),
                owner: permissions.owner(owner),
                flags: permissions.flags(),
            }
        })
    }

    /// E_QUOTA if changing a definition above them all would take too much time or memory.
    fn heirs_to_lay_out(&self, key: ObjectKey) -> Result<Vec<ObjectKey>, Error> {
        let heirs = self.heirs_in_order(key);
        Effort::new().spend_on_layouts(self, &heirs, 1)?;
        Ok(heirs)
    }

    fn name_is_taken(&self, key: ObjectKey, heirs: &[ObjectKey], name: &Str) -> bool {
        let defines =
            |object: &Object| object.definitions.as_ref().is_some_and(|own| own.position(name).is_some());
        self.is_builtin_property(name)
            || self.definers(&self[key]).any(defines)
            || heirs.iter().any(|&heir| defines(&self[heir]))
    }

    /// Whether giving these parents to a new object, or to `key`, would bring two definitions of one
    /// name together.
    pub(crate) fn names_would_clash(&self, parents: &[ObjId], below: &[ObjectKey]) -> bool {
        let names_of = |object| Object::property_names(object).cloned().map(Folded);
        let mut names: HashSet<Folded> = below.iter().flat_map(|&key| names_of(&self[key])).collect();
        self.definers_above(parents).any(|(_, ancestor)| names_of(ancestor).any(|name| !names.insert(name)))
    }

    /// E_INVARG if the name is in use on the object, above it or below it.
    pub fn add_property(
        &mut self,
        key: impl Into<ObjectKey>,
        name: Str,
        value: Value,
        owner: ObjId,
        flags: PropertyFlags,
    ) -> Result<(), Error> {
        let key = key.into();
        let heirs = self.heirs_to_lay_out(key)?;
        if self.name_is_taken(key, &heirs, &name) {
            return Err(Error::InvArg);
        }
        self.owners.insert(owner);
        let is_in_place = !heirs.is_empty() && self.heirs_have_same_slots(key, &heirs);
        let object = self.edit_parts(key, Part::PROPERTIES);
        let id = SlotId::new();
        object.definitions.get_or_insert_default().push(name, id);
        let index = object.slots.len();
        object.values.set(index, value);
        let slot = Slot { id, permissions: Permissions::fixed(owner, flags).inherited() };
        if is_in_place {
            for &heir in &heirs {
                let heir = self.unrecorded(heir);
                heir.values.open_slot(index, heir.slots.len());
            }
            self.change_slots(&[&[key], &heirs[..]].concat(), |slots| slots.insert(index, slot));
        } else {
            object.slots_mut().insert(index, slot);
            object.layout = unique_number();
            self.lay_out(heirs);
        }
        Ok(())
    }

    /// E_PROPNF unless the object itself defines the property.
    pub fn delete_property(&mut self, key: impl Into<ObjectKey>, name: &Str) -> Result<(), Error> {
        let key = key.into();
        let position =
            self[key].definitions.as_ref().and_then(|own| own.position(name)).ok_or(Error::PropNf)?;
        let heirs = self.heirs_to_lay_out(key)?;
        let is_in_place = self.heirs_have_same_slots(key, &heirs);
        let mut keys = heirs;
        keys.insert(0, key);
        let object = self.edit_parts(key, Part::PROPERTIES);
        let last = object.slots.len() - 1;
        let index = last + 1 - object.definitions().len() + position;
        object.definitions.get_or_insert_default().swap_remove(position);
        if is_in_place {
            self.change_slots(&keys, |slots| slots.swap_remove(index, last));
            for key in keys {
                // The store ignores a value whose definition is gone, but would go on holding a large one.
                let is_large = self[key].values.get(index).is_some_and(|value| value.bytes() >= LARGE_VALUE);
                let object = self.recorded(key, if is_large { Part::Values as u8 } else { 0 });
                object.values.swap_remove(index, last, object.slots.len() + 1);
            }
        } else {
            self.lay_out(keys);
        }
        Ok(())
    }

    /// E_INVARG unless the object itself defines the property and the new name is free.
    pub fn rename_property(
        &mut self,
        key: impl Into<ObjectKey>,
        name: &Str,
        new_name: Str,
    ) -> Result<(), Error> {
        let key = key.into();
        let heirs = self.heirs_to_lay_out(key)?;
        if !name.eq_ignore_case(&new_name) && self.name_is_taken(key, &heirs, &new_name) {
            return Err(Error::InvArg);
        }
        let definitions = self.edit(key, Part::Definitions).definitions.as_mut().ok_or(Error::InvArg)?;
        definitions.rename(definitions.position(name).ok_or(Error::InvArg)?, new_name);
        self.lay_out(std::iter::once(key).chain(heirs));
        Ok(())
    }

    /// Changes this object's owner and flags for the property, not its descendants'.
    pub fn set_property_permissions(&mut self, property: Property, owner: ObjId, flags: PropertyFlags) {
        if (owner, flags) != (property.owner, property.flags) {
            self.owners.insert(owner);
            // Its children's permissions are saved as far as they differ from these.
            for heir in heirs(&self[property.key]) {
                self.changes.record(heir, &self[heir], Part::Permissions as u8);
            }
            let object = self.edit(property.key, Part::Permissions);
            let permissions = Permissions::new(owner, flags, object.owner());
            object.slots_mut().make_mut()[property.index].permissions = permissions;
        }
    }

    /// Sets the value with no check of permissions.
    pub fn set_property_value(&mut self, property: Property, value: Value) {
        self.edit(property.key, Part::Values).values.set(property.index, value);
    }

    /// E_INVARG where the property is defined, since there is nothing to inherit.
    pub fn clear_property(&mut self, property: Property) -> Result<(), Error> {
        if property.is_defined_here {
            return Err(Error::InvArg);
        }
        self.edit(property.key, Part::Values).values.clear(property.index);
        Ok(())
    }
}
