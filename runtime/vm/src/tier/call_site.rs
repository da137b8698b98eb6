//! One place in a program that calls a verb: its name's selector, and which verbs it has been reaching.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use stampede_value::ObjId;

use super::selector::{Found, Selector};

const TARGETS: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    /// Only for comparing.
    found: Found,
    pub class: u64,
    /// An object that had that class.
    pub witness: ObjId,
    pub calls: u32,
}

#[derive(Default)]
pub(crate) struct CallSite {
    /// Empty where the name is computed.
    pub selector: OnceCell<Rc<Selector>>,
    /// Made at the first call, since most sites are never reached.
    sightings: OnceCell<Box<[Cell<Option<Sighting>>; TARGETS]>>,
    pub has_met_several_classes: Cell<bool>,
}

impl CallSite {
    #[inline(always)]
    pub fn note(&self, found: Found, class: u64, witness: ObjId) {
        let sightings = self.sightings.get_or_init(Box::default);
        match sightings[0].get() {
            Some(first) if (first.found, first.class) == (found, class) => {
                sightings[0].set(Some(Sighting { witness, calls: first.calls.saturating_add(1), ..first }));
            }
            _ => self.note_other(&**sightings, Sighting { found, class, witness, calls: 1 }),
        }
    }

    fn note_other(&self, sightings: &[Cell<Option<Sighting>>], new: Sighting) {
        if sightings[0].get().is_some_and(|first| first.class != new.class) {
            self.has_met_several_classes.set(true);
        }
        // A class that finds another verb than before has had its verb changed.
        let is_same = |old: Sighting| old.found == new.found || old.class == new.class;
        let calls = |place: &&Cell<Option<Sighting>>| place.get().map_or(0, |old| old.calls);
        match sightings.iter().find(|place| place.get().is_some_and(is_same)) {
            Some(place) => place.set(Some(Sighting { calls: calls(&place).saturating_add(1), ..new })),
            None => sightings.iter().min_by_key(calls).expect("there are places").set(Some(new)),
        }
    }

    /// Whether there has been room for every verb that it has reached.
    pub fn has_seen_few(&self) -> bool {
        self.sightings().count() < TARGETS
    }

    pub fn sightings(&self) -> impl Iterator<Item = Sighting> {
        self.sightings.get().into_iter().flat_map(|sightings| sightings.iter()).filter_map(Cell::get)
    }
}
