//! Reading and writing a waif's properties, through the slots of its class.

use stampede_value::{Error, NOTHING, ObjId, Value, Waif};

use crate::properties::access::PropSite;
use crate::state::object::Object;
use crate::state::slots::PropertyFlags;
use crate::state::world::World;
use crate::waifs::nesting::would_contain_itself;

impl World {
    /// The class and its slot for the property, if `programmer` may use it.
    fn waif_slot(
        &self,
        waif: &Waif,
        site: &PropSite,
        programmer: ObjId,
        flag: PropertyFlags,
    ) -> Result<(&Object, usize), Error> {
        let class = self.waif_class(waif).ok_or(Error::InvInd)?;
        let index = self.resolve(class, site.for_waifs()).ok_or(Error::PropNf)?;
        let permissions = class.slots[index].permissions;
        let owner = permissions.inherited().owner(waif.owner.get());
        let allowed = permissions.flags().has(flag) || self.acts_for(programmer, owner);
        allowed.then_some((class, index)).ok_or(Error::Perm)
    }

    fn builtin_waif_property(&self, waif: &Waif, name: &[u8]) -> Option<Value> {
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        if is("owner") {
            Some(Value::Obj(waif.owner.get()))
        } else if is("class") {
            Some(Value::Obj(self.waif_class(waif).map_or(NOTHING, |_| waif.class.get())))
        } else {
            (is("wizard") || is("programmer")).then_some(Value::ZERO)
        }
    }

    pub(crate) fn read_waif_property(
        &self,
        waif: &Waif,
        site: &PropSite,
        programmer: ObjId,
    ) -> Result<Value, Error> {
        if let Some(value) = self.builtin_waif_property(waif, site.name()) {
            return Ok(value);
        }
        let (class, index) = self.waif_slot(waif, site, programmer, PropertyFlags::READ)?;
        let own = own_value(waif, class.slots[index].id.identity());
        Ok(own.unwrap_or_else(|| self.slot_value(class, index).clone()))
    }

    pub(crate) fn write_waif_property(
        &self,
        waif: &Waif,
        site: &PropSite,
        value: Value,
        programmer: ObjId,
    ) -> Result<(), Error> {
        if self.builtin_waif_property(waif, site.name()).is_some() {
            return Err(Error::Perm);
        }
        let (class, index) = self.waif_slot(waif, site, programmer, PropertyFlags::WRITE)?;
        if would_contain_itself(waif, &value) {
            return Err(Error::RecMove);
        }
        let key = class.slots[index].id.identity();
        let mut properties = waif.properties.borrow_mut();
        match properties.iter_mut().find(|(known, _)| *known == key) {
            Some((_, place)) => place.set(value),
            None => properties.push((key, value)),
        }
        self.changes.record_waif(waif);
        Ok(())
    }
}

fn own_value(waif: &Waif, key: u64) -> Option<Value> {
    waif.properties.borrow().iter().find(|(known, _)| *known == key).map(|(_, value)| value.clone())
}
