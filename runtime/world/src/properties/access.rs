//! Reading and writing properties: the hottest path into the world.

use std::cell::{Cell, OnceCell};

use stampede_value::{Error, ObjId, SYSTEM, Str, Value};

use crate::offsets::{PropertyRoute, SlotRoute};
use crate::properties::builtin::BuiltinProperty;
use crate::properties::waif_access::WaifSite;
use crate::state::change_log::Part;
use crate::state::object::{Object, ObjectKey};
use crate::state::slots::{Permissions, PropertyFlags, SlotId};
use crate::state::world::World;

/// What a site has met, as bits.
mod met {
    pub const CLEAR: u8 = 1;
    pub const PRIVATE: u8 = 2;
    pub const WIDE: u8 = 4;
}

/// A site that has found its property in more slots than this has no one route.
const MOST_SLOTS: u8 = 3;

/// The inline cache of one place in a program that names a property.
///
/// It remembers a slot index and the definition found there. Any object that has that definition at
/// that index hits, whatever its class, and nothing ever needs to flush the cache.
pub struct PropSite {
    index: Cell<usize>,
    id: Cell<SlotId>,
    builtin: Option<BuiltinProperty>,
    slots_met: Cell<u8>,
    met: Cell<u8>,
    /// A layout known to lack the property.
    absent_from: Cell<u64>,
    name: Str,
    for_waifs: OnceCell<Box<WaifSite>>,
}

impl PropSite {
    #[inline]
    pub fn new(name: Str) -> Self {
        Self {
            index: Cell::new(0),
            id: Cell::new(SlotId::UNKNOWN),
            builtin: BuiltinProperty::named(&name),
            slots_met: Cell::new(0),
            met: Cell::new(0),
            // Layout 0 has no properties at all.
            absent_from: Cell::new(0),
            name,
            for_waifs: OnceCell::new(),
        }
    }

    #[inline]
    pub fn name(&self) -> &Str {
        &self.name
    }

    pub fn is_ordinary(&self) -> bool {
        self.builtin.is_none()
    }

    /// A layout that is known to lack it, if it is an ordinary property.
    pub fn lacking_layout(&self) -> u64 {
        self.absent_from.get()
    }

    #[inline]
    fn note(&self, event: u8, has_happened: bool) {
        self.met.set(self.met.get() | if has_happened { event } else { 0 });
    }

    pub(crate) fn for_waifs_if_used(&self) -> Option<&WaifSite> {
        self.for_waifs.get().map(|site| &**site)
    }

    #[inline]
    pub(crate) fn for_waifs(&self) -> &WaifSite {
        self.for_waifs.get_or_init(|| Box::new(WaifSite::new(&self.name)))
    }
}

impl World {
    /// None until the site has found its property, and if it has found it in many places or it is protected.
    pub fn property_route(&self, site: &PropSite) -> Option<PropertyRoute> {
        if let Some(property) = self.in_dialect(site.builtin) {
            return property.route().filter(|_| !self.is_protected(property));
        }
        let has_met = |event| site.met.get() & event != 0;
        let route = SlotRoute {
            index: u16::try_from(site.index.get()).ok()?.into(),
            id: site.id.get().0,
            inherits: has_met(met::CLEAR),
            is_private: has_met(met::PRIVATE),
            is_wide: has_met(met::WIDE),
        };
        (1..=MOST_SLOTS).contains(&site.slots_met.get()).then_some(PropertyRoute::Slot(route))
    }

    /// Notes what machine code would have to deal with to find the property of `target` where the site just has.
    #[inline]
    pub fn study_property(&self, target: &Value, site: &PropSite) {
        let Some(mut object) = self.object_of(target) else { return };
        let index = site.index.get();
        let Some(slot) = object.slots.matching(index, site.id.get()) else { return };
        site.note(met::PRIVATE, !slot.permissions.flags().has(PropertyFlags::READ));
        loop {
            site.note(met::WIDE, object.values.is_wide());
            if object.values.get(index).is_some() {
                return;
            }
            site.note(met::CLEAR, true);
            match self.object(object.first_parent) {
                Some(parent) => object = parent,
                None => return site.slots_met.set(u8::MAX),
            }
        }
    }

    /// The object that `$name` gives anyone, if `#0` has a value of its own for it. A change to that value is
    /// posted as a notice.
    pub fn watch_system_object(&mut self, name: &Str) -> Option<ObjId> {
        let system = self.object(SYSTEM).filter(|_| !self.is_builtin_property(name))?;
        let index = self.find_slot(system, name)?;
        let is_readable = system.slots[index].permissions.flags().has(PropertyFlags::READ);
        let id = system.values.get(index)?.as_obj().filter(|_| is_readable)?;
        self.notices.watch_system_slot(index);
        self.watch(SYSTEM);
        Some(id)
    }

    /// Whether assigning the property could lead to a notice, or to a line in the log.
    #[inline]
    pub fn is_write_noticed(&self, target: &Value, site: &PropSite) -> bool {
        let is_watched =
            |system| self.resolve(system, site).is_some_and(|at| self.notices.watches_system_slot(at));
        site.builtin == Some(BuiltinProperty::Wizard)
            || target.as_obj() == Some(SYSTEM) && self.object(SYSTEM).is_some_and(is_watched)
    }

    /// A readable property of a numbered object. None means [`read_property`](Self::read_property) must
    /// decide.
    #[inline(always)]
    pub fn peek_property(&self, id: ObjId, site: &PropSite, programmer: ObjId) -> Option<&Value> {
        let object = self.object(id)?;
        let index = site.index.get();
        match object.slots.matching(index, site.id.get()) {
            Some(slot) if self.permits(object, slot.permissions, programmer, PropertyFlags::READ) => {
                self.value_along_first_parents(object, index)
            }
            _ => self.peek_uncached(object, site, programmer),
        }
    }

    #[inline(never)]
    fn peek_uncached<'a>(
        &'a self,
        object: &'a Object,
        site: &PropSite,
        programmer: ObjId,
    ) -> Option<&'a Value> {
        if let Some(property) = self.in_dialect(site.builtin) {
            return self
                .peek_builtin(object, property)
                .filter(|_| self.may_use_builtin(property, programmer));
        }
        let index = self.resolve(object, site)?;
        let readable = self.permits(object, object.slots[index].permissions, programmer, PropertyFlags::READ);
        readable.then(|| self.slot_value(object, index))
    }

    /// The object's own value of a writable, ordinary property, to update in place. None means
    /// [`write_property`](Self::write_property) must decide.
    #[inline(always)]
    pub fn property_slot(&mut self, id: ObjId, site: &PropSite, programmer: ObjId) -> Option<&mut Value> {
        let object = self.object(id)?;
        let (index, permissions) = match object.slots.matching(site.index.get(), site.id.get()) {
            Some(slot) => (site.index.get(), slot.permissions),
            None => {
                self.resolve_uncached(object, site).map(|index| (index, object.slots[index].permissions))?
            }
        };
        if !self.permits(object, permissions, programmer, PropertyFlags::WRITE)
            || id == SYSTEM && self.notices.watches_system_slot(index)
        {
            return None;
        }
        let object = self.objects[id as usize].as_deref_mut()?;
        self.changes.record(ObjectKey::Numbered(id), object, Part::Values as u8);
        object.values.get_mut(index)
    }

    /// The same for any target, and an update that puts nothing into the value but `added`. The place is good
    /// until something else uses the target's properties.
    #[inline(always)]
    pub fn property_place<'a>(
        &mut self,
        target: &Value,
        site: &PropSite,
        programmer: ObjId,
        added: impl Iterator<Item = &'a Value>,
    ) -> Option<*mut Value> {
        match target {
            Value::Obj(id) => self.property_slot(*id, site, programmer).map(std::ptr::from_mut),
            Value::Waif(waif) => self.waif_property_place(waif, site, programmer, added),
            _ => self.anonymous_property_slot(target, site, programmer).map(std::ptr::from_mut),
        }
    }

    fn anonymous_property_slot(
        &mut self,
        target: &Value,
        site: &PropSite,
        programmer: ObjId,
    ) -> Option<&mut Value> {
        let key = self.key_of(target)?;
        let index = self.checked_slot(self.get(key)?, site, programmer, PropertyFlags::WRITE).ok()?;
        self.edit(key, Part::Values).values.get_mut(index)
    }

    /// MOO's `target.name`.
    pub fn read_property(&self, target: &Value, site: &PropSite, programmer: ObjId) -> Result<Value, Error> {
        let object = match target {
            Value::Obj(_) | Value::Anon(_) => self.object_of(target).ok_or(Error::InvInd)?,
            Value::Waif(waif) => return self.read_waif_property(waif, site, programmer),
            _ => return Err(Error::Type),
        };
        if let Some(property) = self.in_dialect(site.builtin) {
            let allowed = self.may_use_builtin(property, programmer);
            return allowed.then(|| self.builtin_value(object, property)).ok_or(Error::Perm);
        }
        let index = self.checked_slot(object, site, programmer, PropertyFlags::READ)?;
        Ok(self.slot_value(object, index).clone())
    }

    /// MOO's `target.name = value`. See also [`take_wizard_change`](Self::take_wizard_change).
    pub fn write_property(
        &mut self,
        target: &Value,
        site: &PropSite,
        value: Value,
        programmer: ObjId,
    ) -> Result<(), Error> {
        let key = match target {
            Value::Obj(_) | Value::Anon(_) => self.key_of(target).ok_or(Error::InvInd)?,
            Value::Waif(waif) => return self.write_waif_property(waif, site, value, programmer),
            _ => return Err(Error::Type),
        };
        if let Some(property) = self.in_dialect(site.builtin) {
            return self.write_builtin(key, property, value, programmer);
        }
        let index = self.checked_slot(&self[key], site, programmer, PropertyFlags::WRITE)?;
        if key == ObjectKey::Numbered(SYSTEM) && self.notices.watches_system_slot(index) {
            self.notices.post_watched();
        }
        self.recorded(key, Part::Values as u8).values.set(index, value);
        Ok(())
    }

    pub fn write_property_named(
        &mut self,
        target: &Value,
        name: &Str,
        value: Value,
        programmer: ObjId,
    ) -> Result<(), Error> {
        self.write_property(target, &PropSite::new(name.clone()), value, programmer)
    }

    /// Any property of an object, with no check of permissions: for the server's own use.
    pub fn property(&self, key: impl Into<ObjectKey>, name: &Str) -> Option<Value> {
        let object = self.get(key.into())?;
        match self.in_dialect(BuiltinProperty::named(name)) {
            Some(property) => Some(self.builtin_value(object, property)),
            None => self.find_slot(object, name).map(|index| self.slot_value(object, index).clone()),
        }
    }

    /// An ordinary property, borrowed and with no check of permissions: for the server's own use.
    #[inline]
    pub fn property_at<'a>(&'a self, object: &'a Object, site: &PropSite) -> Option<&'a Value> {
        self.resolve(object, site).map(|index| self.slot_value(object, index))
    }

    #[inline(always)]
    fn permits(
        &self,
        object: &Object,
        permissions: Permissions,
        programmer: ObjId,
        flag: PropertyFlags,
    ) -> bool {
        permissions.flags().has(flag) || self.acts_for(programmer, permissions.owner(object.owner()))
    }

    #[inline]
    fn checked_slot(
        &self,
        object: &Object,
        site: &PropSite,
        programmer: ObjId,
        flag: PropertyFlags,
    ) -> Result<usize, Error> {
        let index = self.resolve(object, site).ok_or(Error::PropNf)?;
        self.permits(object, object.slots[index].permissions, programmer, flag)
            .then_some(index)
            .ok_or(Error::Perm)
    }

    /// The slot of the ordinary property that the site names.
    #[inline]
    pub(crate) fn resolve(&self, object: &Object, site: &PropSite) -> Option<usize> {
        match object.slots.matching(site.index.get(), site.id.get()) {
            Some(_) => Some(site.index.get()),
            None if site.absent_from.get() == object.layout => None,
            None => self.resolve_uncached(object, site),
        }
    }

    #[inline(never)]
    fn resolve_uncached(&self, object: &Object, site: &PropSite) -> Option<usize> {
        if self.in_dialect(site.builtin).is_some() {
            return None;
        }
        let found = self.find_slot(object, &site.name);
        match found {
            Some(index) => {
                site.slots_met.update(|count| count.saturating_add(1));
                site.index.set(index);
                site.id.set(object.slots[index].id);
            }
            None => site.absent_from.set(object.layout),
        }
        found
    }

    /// None if the value comes through a later parent.
    #[inline(always)]
    fn value_along_first_parents<'a>(&'a self, mut object: &'a Object, index: usize) -> Option<&'a Value> {
        loop {
            if let Some(value) = object.values.get(index) {
                return Some(value);
            }
            object = self.object(object.first_parent)?;
        }
    }

    /// The value of a slot, inherited if it is clear.
    #[inline]
    pub(crate) fn slot_value<'a>(&'a self, mut object: &'a Object, mut index: usize) -> &'a Value {
        loop {
            if let Some(value) = object.values.get(index) {
                return value;
            }
            match self.object(object.first_parent) {
                Some(parent) if index < parent.slots.len() => object = parent,
                _ => match self.slot_in_later_parent(object, index) {
                    Some(found) => (object, index) = found,
                    // Only a damaged dump has a property that is clear where it is defined.
                    None => return &self.truth_values[0],
                },
            }
        }
    }

    fn slot_in_later_parent(&self, object: &Object, index: usize) -> Option<(&Object, usize)> {
        let identity = object.slots[index].id.identity();
        object.parents.as_slice().iter().skip(1).find_map(|&parent| {
            let parent = &self[parent];
            Some((parent, parent.slots.iter().rposition(|slot| slot.id.identity() == identity)?))
        })
    }
}
