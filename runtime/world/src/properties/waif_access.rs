//! Reading and writing a waif's properties, through the slots of its class.

use stampede_value::{Error, NOTHING, ObjId, Str, Value, Waif};

use crate::offsets::{PropertyRoute, SlotRoute};
use crate::properties::access::PropSite;
use crate::state::object::Object;
use crate::state::slots::{PropertyFlags, SlotId};
use crate::state::world::World;
use crate::waifs::classes::PREFIX;
use crate::waifs::nesting::would_contain_itself;

/// What a property's name means to a waif.
pub(crate) enum WaifSite {
    Owner,
    Class,
    /// A flag that no waif has.
    Flag,
    /// The cache for `:name` on the classes of waifs.
    Defined(PropSite),
}

impl WaifSite {
    pub fn new(name: &Str) -> WaifSite {
        match &*name.to_ascii_lowercase() {
            b"owner" => WaifSite::Owner,
            b"class" => WaifSite::Class,
            b"wizard" | b"programmer" => WaifSite::Flag,
            _ => WaifSite::Defined(PropSite::new(Str::concat(PREFIX, name))),
        }
    }
}

impl World {
    /// The class and its slot for the property, if `programmer` may use it.
    #[inline(always)]
    fn waif_slot(
        &self,
        waif: &Waif,
        site: &PropSite,
        programmer: ObjId,
        flag: PropertyFlags,
    ) -> Result<(&Object, usize), Error> {
        let class = self.waif_class(waif).ok_or(Error::InvInd)?;
        let index = self.resolve(class, site).ok_or(Error::PropNf)?;
        let permissions = class.slots[index].permissions;
        let owner = || permissions.inherited().owner(waif.owner.get());
        let allowed = permissions.flags().has(flag) || self.acts_for(programmer, owner());
        allowed.then_some((class, index)).ok_or(Error::Perm)
    }

    /// The key of the waif's own value, if `programmer` may write it.
    #[inline(always)]
    fn writable_waif_key(&self, waif: &Waif, site: &PropSite, programmer: ObjId) -> Result<u64, Error> {
        let WaifSite::Defined(site) = site.for_waifs() else { return Err(Error::Perm) };
        let (class, index) = self.waif_slot(waif, site, programmer, PropertyFlags::WRITE)?;
        Ok(class.slots[index].id.identity())
    }

    #[inline]
    pub fn read_waif_property(
        &self,
        waif: &Waif,
        site: &PropSite,
        programmer: ObjId,
    ) -> Result<Value, Error> {
        let site = match site.for_waifs() {
            WaifSite::Defined(site) => site,
            WaifSite::Owner => return Ok(Value::Obj(waif.owner.get())),
            WaifSite::Class => {
                return Ok(Value::Obj(self.waif_class(waif).map_or(NOTHING, |_| waif.class.get())));
            }
            WaifSite::Flag => return Ok(Value::ZERO),
        };
        let (class, index) = self.waif_slot(waif, site, programmer, PropertyFlags::READ)?;
        let (key, properties) = (class.slots[index].id.identity(), waif.properties.borrow());
        let own = properties.iter().find(|(known, _)| *known == key).map(|(_, value)| value);
        Ok(own.unwrap_or_else(|| self.slot_value(class, index)).clone())
    }

    #[inline]
    pub fn write_waif_property(
        &self,
        waif: &Waif,
        site: &PropSite,
        value: Value,
        programmer: ObjId,
    ) -> Result<(), Error> {
        self.set_waif_value(waif, self.writable_waif_key(waif, site, programmer)?, value)
    }

    /// The slot of the classes in which the site has been finding a waif's property, and the key of a waif's own value.
    pub fn waif_property_route(&self, site: &PropSite) -> Option<(SlotRoute, u64)> {
        let WaifSite::Defined(site) = site.for_waifs_if_used()? else { return None };
        let PropertyRoute::Slot(route) = self.property_route(site)? else { return None };
        Some((route, SlotId(route.id).identity()))
    }

    /// With no check of permissions.
    #[inline]
    pub fn set_waif_value(&self, waif: &Waif, key: u64, value: Value) -> Result<(), Error> {
        if would_contain_itself(waif, &value) {
            return Err(Error::RecMove);
        }
        let mut properties = waif.properties.borrow_mut();
        match properties.iter_mut().find(|(known, _)| *known == key) {
            Some((_, place)) => place.set(value),
            None => properties.push((key, value)),
        }
        self.changes.record_waif(waif);
        Ok(())
    }

    /// Where the waif keeps its own value of a writable property, for an update in place that puts nothing into
    /// it but `added`. The place is good until something else uses the waif's properties. None means
    /// [`write_property`](Self::write_property) must decide.
    pub(crate) fn waif_property_place<'a>(
        &self,
        waif: &Waif,
        site: &PropSite,
        programmer: ObjId,
        mut added: impl Iterator<Item = &'a Value>,
    ) -> Option<*mut Value> {
        let key = self.writable_waif_key(waif, site, programmer).ok()?;
        if added.any(|value| would_contain_itself(waif, value)) {
            return None;
        }
        self.changes.record_waif(waif);
        let mut properties = waif.properties.borrow_mut();
        properties.iter_mut().find(|(known, _)| *known == key).map(|(_, value)| std::ptr::from_mut(value))
    }
}
