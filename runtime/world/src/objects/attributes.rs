//! Changing an object's name, flags and owner.

use stampede_value::{ObjId, Str, Value};

use crate::state::change_log::Part;
use crate::state::object::{Flag, ObjectKey};
use crate::state::slots::Permissions;
use crate::state::world::World;

impl World {
    pub fn set_name(&mut self, key: impl Into<ObjectKey>, name: Str) {
        self.edit(key.into(), Part::Header).name = Value::Str(name);
    }

    pub fn set_flag(&mut self, key: impl Into<ObjectKey>, flag: Flag, on: bool) {
        let key = key.into();
        if flag == Flag::Wizard {
            self.post_if_watched(key);
        }
        let object = self.edit(key, Part::Header);
        object.flags = if on { object.flags | flag as u32 } else { object.flags & !(flag as u32) };
        if let (Flag::Player, ObjectKey::Numbered(id)) = (flag, key) {
            if !on {
                self.players.remove(id);
            } else if !self.players.contains(id) {
                self.players.push(id);
            }
            self.changes.record_players();
        }
    }

    /// The object's `c` properties keep the owners they have.
    pub fn set_owner(&mut self, key: impl Into<ObjectKey>, owner: ObjId) {
        let key = key.into();
        let object = self.edit_parts(key, Part::Header as u8 | Part::Permissions as u8);
        let old_owner = object.owner();
        if owner != old_owner {
            object.owner = Value::Obj(owner);
            let pin = |old: Permissions| Permissions::new(old.owner(old_owner), old.flags(), owner);
            *object.slots_mut() = object.slots.map_permissions(pin);
            self.owners.insert(old_owner);
            self.note_owner(key, owner);
        }
    }

    pub(crate) fn note_owner(&mut self, key: ObjectKey, owner: ObjId) {
        if key != ObjectKey::Numbered(owner) {
            self.owners.insert(owner);
        }
    }
}
