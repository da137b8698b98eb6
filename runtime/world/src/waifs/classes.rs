//! Making waifs, and keeping each in step with its class.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use stampede_value::{NOTHING, ObjId, Value, Waif, WaifData};

use crate::state::object::Object;
use crate::state::waif_tables::Places;
use crate::state::world::World;

/// What the names of a class's waif properties start with.
pub(crate) const PREFIX: &[u8] = b":";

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
        stored: Default::default(),
        properties: RefCell::default(),
    })
}

impl World {
    /// Gives a loaded waif its values, under keys from [`Object::keyed_definitions`].
    pub fn fill_waif(&self, waif: &Waif, values: Vec<(u64, Value)>) {
        waif.properties.replace(values);
        // Its class may have lost some of them, and any other waif may hold this one.
        waif.layout.set(0);
        waif.is_nested.set(true);
    }

    pub fn new_waif(&self, class: ObjId, owner: ObjId) -> Waif {
        self.waifs.add(class);
        let waif = blank(class, owner);
        waif.layout.set(self.object(class).map_or(0, |class| class.layout));
        waif
    }

    /// The number of waifs of each class.
    pub fn waif_counts(&self) -> Vec<(ObjId, usize)> {
        self.waifs.counts()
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
            let mut properties = waif.properties.borrow_mut();
            let count = properties.len();
            self.collector.drop_unseen(properties.extract_if(.., |(key, _)| !defined.contains_key(key)));
            if properties.len() < count {
                self.changes.record_waif(waif);
            }
        }
    }

    pub(crate) fn invalidate_waif(&self, waif: &Waif) {
        let class = waif.class.replace(NOTHING);
        self.collector.drop_unseen(waif.properties.take());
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
        let definitions = self.definers(class).flat_map(Object::definitions_by_age).map(|(_, own)| own);
        let for_waifs = definitions.filter(|definition| definition.name.starts_with(PREFIX));
        for_waifs.map(|definition| definition.id.identity()).collect()
    }

    /// The place of each of those identities.
    fn waif_places(&self, class: &Object) -> Places {
        let find = || Rc::new(self.waif_property_keys(class).into_iter().zip(0..).collect());
        self.waif_places.get_or_find(class.layout, find)
    }

    pub fn saved_waif(&self, waif: &Waif) -> SavedWaif {
        let places = self.waif_class(waif).map(|class| self.waif_places(class)).unwrap_or_default();
        let own = waif.properties.borrow();
        let mut values: Vec<_> =
            own.iter().filter_map(|(key, value)| Some((*places.get(key)?, value.clone()))).collect();
        values.sort_unstable_by_key(|&(place, _)| place);
        SavedWaif { class: waif.class.get(), owner: waif.owner.get(), property_count: places.len(), values }
    }
}
