//! The properties that every object has: `name`, `owner`, `location` and the rest.

use std::mem::offset_of;

use stampede_value::{Error, ObjId, Value, layout};

use crate::offsets::PropertyRoute;
use crate::state::object::{Flag, Object, ObjectKey};
use crate::state::world::World;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BuiltinProperty {
    Name,
    Owner,
    Location,
    Contents,
    Programmer,
    Wizard,
    Read,
    Write,
    Fertile,
    Anonymous,
    LastMove,
}

use BuiltinProperty::*;

const NAMES: [(&str, BuiltinProperty); 11] = [
    ("name", Name),
    ("owner", Owner),
    ("location", Location),
    ("contents", Contents),
    ("programmer", Programmer),
    ("wizard", Wizard),
    ("r", Read),
    ("w", Write),
    ("f", Fertile),
    ("a", Anonymous),
    ("last_move", LastMove),
];

impl BuiltinProperty {
    /// In whichever dialect has it.
    #[inline]
    pub fn named(name: &[u8]) -> Option<Self> {
        NAMES
            .iter()
            .find(|(known, _)| known.as_bytes().eq_ignore_ascii_case(name))
            .map(|&(_, property)| property)
    }

    pub fn route(self) -> Option<PropertyRoute> {
        let (offset, tag) = match self {
            Name => (offset_of!(Object, name), layout::STR),
            Owner => (offset_of!(Object, owner), layout::OBJ),
            Location => (offset_of!(Object, location), layout::OBJ),
            Contents => (offset_of!(Object, contents), layout::LIST),
            _ => return Some(PropertyRoute::Flag { mask: self.flag()? as u32 }),
        };
        Some(PropertyRoute::Field { offset: offset as i32, tag })
    }

    #[inline]
    fn flag(self) -> Option<Flag> {
        match self {
            Programmer => Some(Flag::Programmer),
            Wizard => Some(Flag::Wizard),
            Read => Some(Flag::Read),
            Write => Some(Flag::Write),
            Fertile => Some(Flag::Fertile),
            Anonymous => Some(Flag::Anonymous),
            Name | Owner | Location | Contents | LastMove => None,
        }
    }
}

impl World {
    /// Drops the properties that this world's dialect does not have.
    #[inline]
    pub(crate) fn in_dialect(&self, property: Option<BuiltinProperty>) -> Option<BuiltinProperty> {
        property.filter(|property| {
            !matches!(property, Anonymous | LastMove) || self.dialect.has_extra_builtin_properties()
        })
    }

    pub fn is_builtin_property(&self, name: &[u8]) -> bool {
        self.in_dialect(BuiltinProperty::named(name)).is_some()
    }

    /// Reads `$server_options.protect_name` and its kin again, and says whether they have changed.
    pub fn load_protections(&mut self) -> bool {
        let is_protected =
            |name| self.server_option(&format!("protect_{name}")).is_some_and(|on| on.is_true());
        let protected = NAMES.iter().filter(|(name, _)| is_protected(name));
        let protected = protected.fold(0, |bits, &(_, property)| bits | 1 << property as u16);
        std::mem::replace(&mut self.protected, protected) != protected
    }

    pub(crate) fn is_protected(&self, property: BuiltinProperty) -> bool {
        self.protected & 1 << property as u16 != 0
    }

    /// The object whose `wizard` property a write has just changed, which the log must show.
    #[inline]
    pub fn take_wizard_change(&mut self) -> Option<ObjId> {
        self.wizard_change.take()
    }

    #[inline]
    pub(crate) fn may_use_builtin(&self, property: BuiltinProperty, programmer: ObjId) -> bool {
        !self.is_protected(property) || self.is_wizard(programmer)
    }

    /// None for `last_move`, which is not kept as a value.
    #[inline]
    pub(crate) fn peek_builtin<'a>(
        &'a self,
        object: &'a Object,
        property: BuiltinProperty,
    ) -> Option<&'a Value> {
        match property {
            Name => Some(&object.name),
            Owner => Some(&object.owner),
            Location => Some(&object.location),
            Contents => Some(&object.contents),
            _ => Some(&self.truth_values[usize::from(object.has(property.flag()?))]),
        }
    }

    pub(crate) fn builtin_value(&self, object: &Object, property: BuiltinProperty) -> Value {
        self.peek_builtin(object, property).map_or_else(|| object.last_move(), Value::clone)
    }

    pub(crate) fn write_builtin(
        &mut self,
        key: ObjectKey,
        property: BuiltinProperty,
        value: Value,
        programmer: ObjId,
    ) -> Result<(), Error> {
        let object = &self[key];
        let require = |allowed| if allowed { Ok(()) } else { Err(Error::Perm) };
        let is_wizard = self.is_wizard(programmer);
        let as_owner = programmer == object.owner() && self.may_use_builtin(property, programmer);
        match (property, property.flag()) {
            (Name, _) => {
                let name = value.as_str().ok_or(Error::Type)?;
                require(is_wizard || as_owner && !object.has(Flag::Player))?;
                self.set_name(key, name.clone());
            }
            (Owner, _) => {
                let owner = value.as_obj().ok_or(Error::Type)?;
                require(is_wizard)?;
                self.set_owner(key, owner);
            }
            (Programmer | Wizard, Some(flag)) => {
                require(is_wizard)?;
                let ObjectKey::Numbered(id) = key else { return Err(Error::InvArg) };
                if flag == Flag::Wizard && object.has(flag) != value.is_true() {
                    self.wizard_change = Some(id);
                }
                self.set_flag(key, flag, value.is_true());
            }
            (_, Some(flag)) => {
                require(is_wizard || as_owner)?;
                self.set_flag(key, flag, value.is_true());
            }
            (_, None) => return Err(Error::Perm),
        }
        Ok(())
    }
}
