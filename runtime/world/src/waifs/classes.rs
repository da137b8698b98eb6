//! Waifs: light objects whose properties are the ones their class defines with a leading colon.
//!
//! A waif holds only its own values, each under the identity of its definition. The world cannot reach
//! its waifs, so each catches up with changes to its class when it is next used.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use stampede_value::{Error, NOTHING, ObjId, Value, Waif, WaifData};

use crate::access::PropSite;
use crate::object::Object;
use crate::slots::PropertyFlags;
use crate::world::World;

pub(crate) const PREFIX: &[u8] = b":";

const MOST_CLASSES_REMEMBERED: usize = 256;

/// Where a dump holds each of a class's waif properties, by its identity.
pub(crate) type Places = Rc<HashMap<u64, usize>>;

/// How many waifs each class has.
#[derive(Default)]
pub(crate) struct WaifCensus(RefCell<BTreeMap<ObjId, usize>>);

impl WaifCensus {
    pub fn add(&self, class: ObjId) {
        *self.0.borrow_mut().entry(class).or_default() += 1;
    }

    pub fn remove(&self, class: ObjId) {
        let mut counts = self.0.borrow_mut();
        match counts.get_mut(&class) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(counts.remove(&class)),
        }
    }
}

/// A waif as a dump holds it.
pub struct SavedWaif {
    pub class: ObjId,
    pub owner: ObjId,
    /// How many waif properties the class has.
    pub property_count: usize,
    /// The values that are not clear, in order, each with its place among those properties.
    pub values: Vec<(usize, Value)>,
}

/// A waif that no world counts yet.
pub(crate) fn blank(class: ObjId, owner: ObjId) -> Waif {
    Waif::new(WaifData {
        class: Cell::new(class),
        owner: Cell::new(owner),
        layout: Cell::new(0),
        is_nested: Cell::new(false),
        properties: RefCell::default(),
    })
}

impl Object {
    /// For each property defined here, the key of waifs' values for it, if it is a waif property.
    pub fn waif_property_identities(&self) -> impl Iterator<Item = Option<u64>> {
        self.definitions().iter().map(|own| own.name.starts_with(PREFIX).then(|| own.id.identity()))
    }
}

impl World {
    /// Gives a loaded waif its values, under keys from [`Object::waif_property_identities`].
    pub fn fill_waif(&self, waif: &Waif, values: Vec<(u64, Value)>) {
        waif.properties.replace(values);
        // Its class may have lost some of them, and any other waif may hold this one.
        waif.layout.set(0);
        waif.is_nested.set(true);
    }

    pub fn new_waif(&self, class: ObjId, owner: ObjId) -> Waif {
        self.waifs.add(class);
        blank(class, owner)
    }

    /// The number of waifs of each class.
    pub fn waif_counts(&self) -> Vec<(ObjId, usize)> {
        self.waifs.0.borrow().iter().map(|(&class, &count)| (class, count)).collect()
    }

    /// The waif's class, or None once that has been recycled.
    #[inline]
    pub fn waif_class(&self, waif: &Waif) -> Option<&Object> {
        let class = self.object(waif.class.get());
        match class {
            Some(class) if class.layout == waif.layout.get() => {}
            Some(class) => self.drop_undefined_values(waif, class),
            None => self.invalidate_waif(waif),
        }
        class
    }

    fn drop_undefined_values(&self, waif: &Waif, class: &Object) {
        waif.layout.set(class.layout);
        if !waif.properties.borrow().is_empty() {
            let defined = self.waif_places(class);
            waif.properties.borrow_mut().retain(|(key, _)| defined.contains_key(key));
            self.changes.record_waif(waif);
        }
    }

    pub(crate) fn invalidate_waif(&self, waif: &Waif) {
        let class = waif.class.replace(NOTHING);
        drop(waif.properties.take());
        if class != NOTHING {
            if !waif.is_finalized() {
                self.waifs.remove(class);
                self.waifs.add(NOTHING);
            }
            self.changes.record_waif(waif);
        }
    }

    /// The identities of a class's waif properties, in the order of a dump.
    pub(crate) fn waif_property_keys(&self, class: &Object) -> Vec<u64> {
        let definitions = self.definers(class).flat_map(Object::definitions);
        let for_waifs = definitions.filter(|definition| definition.name.starts_with(PREFIX));
        for_waifs.map(|definition| definition.id.identity()).collect()
    }

    /// The place of each of those identities.
    fn waif_places(&self, class: &Object) -> Places {
        let mut known = self.waif_places.borrow_mut();
        if known.len() >= MOST_CLASSES_REMEMBERED && !known.contains_key(&class.layout) {
            known.clear();
        }
        let find = || Rc::new(self.waif_property_keys(class).into_iter().zip(0..).collect());
        known.entry(class.layout).or_insert_with(find).clone()
    }

    pub fn saved_waif(&self, waif: &Waif) -> SavedWaif {
        let places = self.waif_class(waif).map(|class| self.waif_places(class)).unwrap_or_default();
        let own = waif.properties.borrow();
        let mut values: Vec<_> =
            own.iter().filter_map(|(key, value)| Some((*places.get(key)?, value.clone()))).collect();
        values.sort_unstable_by_key(|&(place, _)| place);
        SavedWaif { class: waif.class.get(), owner: waif.owner.get(), property_count: places.len(), values }
    }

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

/// Calls `found` with each waif that is in the value but not inside another waif. `seen` holds the
/// addresses of shared lists and maps that have been searched already.
pub(crate) fn for_each_outer_waif(value: &Value, seen: &mut HashSet<usize>, mut found: impl FnMut(&Waif)) {
    let is_container = |value: &&Value| matches!(value, Value::List(_) | Value::Map(_) | Value::Waif(_));
    let mut pending = Vec::new();
    let mut next = Some(value);
    while let Some(value) = next {
        match value {
            Value::Waif(waif) => found(waif),
            Value::List(list) if list.ref_count() == 1 || seen.insert(list.address()) => {
                pending.extend(list.iter().filter(is_container));
            }
            Value::Map(map) if map.ref_count() == 1 || seen.insert(map.address()) => {
                pending.extend(map.keys().chain(map.values()).filter(is_container));
            }
            _ => {}
        }
        next = pending.pop();
    }
}

/// Only a waif that was once put inside another can be found deep in a nest. So building a linked
/// list of waifs takes constant time a link, from either end.
fn would_contain_itself(waif: &Waif, value: &Value) -> bool {
    if !matches!(value, Value::List(_) | Value::Map(_) | Value::Waif(_)) {
        return false;
    }
    let search_deeply = waif.is_nested.get();
    let (mut containers, mut visited) = (HashSet::default(), HashSet::default());
    let mut pending = Vec::new();
    for_each_outer_waif(value, &mut containers, |inner| {
        inner.is_nested.set(true);
        pending.push(inner.clone());
    });
    while let Some(inner) = pending.pop() {
        if inner == *waif {
            return true;
        }
        if search_deeply && visited.insert(inner.serial()) {
            for (_, value) in inner.properties.borrow().iter() {
                for_each_outer_waif(value, &mut containers, |deeper| pending.push(deeper.clone()));
            }
        }
    }
    false
}
