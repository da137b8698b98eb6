//! What the world keeps about waifs, class by class. It does not keep the waifs.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_value::ObjId;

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

    pub fn counts(&self) -> Vec<(ObjId, usize)> {
        self.0.borrow().iter().map(|(&class, &count)| (class, count)).collect()
    }
}

/// The [`Places`] of the classes in recent use, by their layouts.
#[derive(Default)]
pub(crate) struct PlacesCache(RefCell<HashMap<u64, Places>>);

impl PlacesCache {
    pub fn get_or_find(&self, layout: u64, find: impl FnOnce() -> Places) -> Places {
        let mut known = self.0.borrow_mut();
        if known.len() >= MOST_CLASSES_REMEMBERED && !known.contains_key(&layout) {
            known.clear();
        }
        known.entry(layout).or_insert_with(find).clone()
    }
}
