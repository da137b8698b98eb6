//! Records what changed, so that the cost of saving follows that and not the world's size.

use foldhash::{HashMap, HashSet};
use stampede_value::Waif;

use crate::state::object::{Object, ObjectKey};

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
    /// An empty log that records. The default one does not.
    pub fn enabled() -> Self {
        Self { enabled: true, ..Self::default() }
    }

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

    /// The unfinalised waifs that nothing but this log refers to.
    pub fn waifs_held_only_here(&self) -> Vec<Waif> {
        let changed = self.waifs.borrow();
        changed.values().filter(|waif| waif.ref_count() == 1 && !waif.is_finalized()).cloned().collect()
    }

    /// Empties the log. Each object comes with all its parts, since only it knows which of them changed.
    pub fn take(&mut self) -> Changes {
        let mut keys = std::mem::take(&mut self.objects);
        keys.sort_unstable();
        keys.dedup();
        Changes {
            objects: keys.into_iter().map(|key| (key, Part::ALL)).collect(),
            waifs: self.waifs.take().into_values().collect(),
            freed_slots: std::mem::take(&mut self.freed_slots).into_iter().collect(),
            players: std::mem::take(&mut self.players),
        }
    }
}
