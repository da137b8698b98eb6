//! Records what changed, so that the cost of saving follows that and not the world's size.

use foldhash::{HashMap, HashSet};
use stampede_value::Waif;

use crate::object::{Object, ObjectKey};
use crate::world::World;

/// The parts of an object that change separately.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Part {
    /// Name, flags, owner, location, last move and parents.
    Header = 1,
    Contents = 2,
    Children = 4,
    Verbs = 8,
    /// Definitions, permissions and values.
    Properties = 16,
}

impl Part {
    pub(crate) const ALL: u8 = 31;

    pub fn is_in(self, parts: u8) -> bool {
        parts & self as u8 != 0
    }
}

#[derive(Default)]
pub struct Changes {
    /// Each with its changed [`Part`]s. One that the world no longer has was recycled.
    pub objects: Vec<(ObjectKey, u8)>,
    /// Waifs whose class or properties changed.
    pub waifs: Vec<Waif>,
    /// The slots of anonymous objects that were destroyed. Others may have taken them since.
    pub freed_slots: Vec<u32>,
    pub players: bool,
}

#[derive(Default)]
pub(crate) struct ChangeLog {
    enabled: bool,
    objects: Vec<ObjectKey>,
    freed_slots: HashSet<u32>,
    waifs: std::cell::RefCell<HashMap<u64, Waif>>,
    pub players: bool,
}

impl ChangeLog {
    #[inline(always)]
    pub fn record(&mut self, key: ObjectKey, object: &mut Object, parts: u8) {
        if object.changed & parts != parts {
            self.record_first(key, object, parts);
        }
    }

    #[cold]
    fn record_first(&mut self, key: ObjectKey, object: &mut Object, parts: u8) {
        if self.enabled && object.changed == 0 {
            self.objects.push(key);
        }
        object.changed |= parts;
    }

    pub fn record_freed_slot(&mut self, slot: u32) {
        if self.enabled {
            self.freed_slots.insert(slot);
        }
    }

    pub fn record_waif(&self, waif: &Waif) {
        if self.enabled {
            self.waifs.borrow_mut().entry(waif.serial()).or_insert_with(|| waif.clone());
        }
    }
}

impl World {
    /// Starts recording changes, from a clean slate.
    pub fn track_changes(&mut self) {
        self.changes = ChangeLog { enabled: true, ..ChangeLog::default() };
        for object in self.objects.iter_mut().chain(&mut self.anonymous).flatten() {
            object.changed = 0;
        }
    }

    /// The waifs that will be due for finalising as soon as their changes have been taken.
    pub fn waifs_kept_for_saving(&self) -> Vec<Waif> {
        let changed = self.changes.waifs.borrow();
        changed.values().filter(|waif| waif.ref_count() == 1 && !waif.is_finalized()).cloned().collect()
    }

    /// Everything that changed since the last call.
    pub fn take_changes(&mut self) -> Changes {
        let mut keys = std::mem::take(&mut self.changes.objects);
        keys.sort_unstable();
        keys.dedup();
        let with_parts = |key| match self.entry(key) {
            Some(Some(object)) => (key, std::mem::take(&mut object.changed)),
            _ => (key, Part::ALL),
        };
        Changes {
            objects: keys.into_iter().map(with_parts).collect(),
            waifs: self.changes.waifs.take().into_values().collect(),
            freed_slots: std::mem::take(&mut self.changes.freed_slots).into_iter().collect(),
            players: std::mem::take(&mut self.changes.players),
        }
    }

    #[inline]
    pub(crate) fn edit(&mut self, key: ObjectKey, part: Part) -> &mut Object {
        self.edit_parts(key, part as u8)
    }

    #[inline]
    pub(crate) fn edit_parts(&mut self, key: ObjectKey, parts: u8) -> &mut Object {
        let entry = match key {
            ObjectKey::Numbered(id) => &mut self.objects[id as usize],
            ObjectKey::Anonymous(slot) => &mut self.anonymous[slot as usize],
        };
        let object = entry.as_deref_mut().expect("the object is valid");
        self.changes.record(key, object, parts);
        object
    }
}
