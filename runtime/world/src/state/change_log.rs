//! Records what changed, so that the cost of saving follows that and not the world's size.
//!
//! Each object and waif is queued once, however often it changes, until the store takes it. Waifs and anonymous
//! objects are queued only once the store has given them an id, so those that come and go between two saves
//! cost nothing.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use stampede_value::{List, Map, ShardedMap, Value, Waif};

use crate::state::object::{Object, ObjectKey};

/// In `value_bytes()`. The store holds a reference to each value of this size, and must hear when one is let go.
pub const LARGE_VALUE: usize = 2048;

/// The parts of an object that change separately.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Part {
    /// Name, flags, owner, location, last move and parents.
    Header = 1,
    Contents = 2,
    Children = 4,
    Verbs = 8,
    /// The names of the properties that it defines.
    Definitions = 16,
    /// The owners and flags of its properties, where a new child of its parents would have others.
    Permissions = 32,
    /// Its properties that are not clear.
    Values = 64,
}

impl Part {
    pub const ALL: u8 = 127;
    pub(crate) const PROPERTIES: u8 = Part::Definitions as u8 | Part::Permissions as u8 | Part::Values as u8;

    pub fn is_in(self, parts: u8) -> bool {
        parts & self as u8 != 0
    }
}

/// Something that the store has yet to write.
pub enum Change {
    /// Its parts are those of [`Object::take_changed_parts`]. One that the world no longer has was recycled.
    Object(ObjectKey),
    Waif(Waif),
    /// The ids of an anonymous object and of a waif that are no more.
    AnonymousGone(i64),
    WaifGone(i64),
    Players,
}

#[derive(Default)]
pub struct ChangeLog {
    enabled: bool,
    queue: RefCell<VecDeque<Change>>,
    has_players: Cell<bool>,
    /// By slot. 0 for one that the store has not met.
    anonymous_ids: RefCell<Vec<i64>>,
    /// Stored waifs that something still referred to when they were finalised.
    survivors: RefCell<Vec<Waif>>,
    /// The addresses of the lists and maps to which the store holds a reference.
    held: RefCell<ShardedMap<usize, ()>>,
}

fn container_address(value: &Value) -> Option<usize> {
    value.as_list().map(List::address).or_else(|| value.as_map().map(Map::address))
}

/// The world's side.
impl ChangeLog {
    pub(crate) fn enable(&mut self) {
        self.enabled = true;
    }

    fn push(&self, change: Change) {
        self.queue.borrow_mut().push_back(change);
    }

    #[inline(always)]
    pub(crate) fn record(&self, key: ObjectKey, object: &Object, parts: u8) {
        if object.changed.get() & parts != parts {
            self.record_first(key, object, parts);
        }
    }

    #[cold]
    fn record_first(&self, key: ObjectKey, object: &Object, parts: u8) {
        let is_stored = || match key {
            ObjectKey::Numbered(_) => true,
            ObjectKey::Anonymous(slot) => self.anonymous_id(slot).is_some(),
        };
        if self.enabled && object.changed.get() == 0 && is_stored() {
            self.push(Change::Object(key));
        }
        object.changed.update(|changed| changed | parts);
    }

    pub(crate) fn record_players(&self) {
        if self.enabled && !self.has_players.replace(true) {
            self.push(Change::Players);
        }
    }

    pub(crate) fn record_freed_slot(&mut self, slot: u32) {
        if let Some(id) = self.anonymous_id(slot) {
            self.anonymous_ids.get_mut()[slot as usize] = 0;
            self.push(Change::AnonymousGone(id));
        }
    }

    #[inline]
    pub(crate) fn record_waif(&self, waif: &Waif) {
        if self.enabled && waif.stored.id() != 0 && !waif.stored.is_queued.replace(true) {
            self.push(Change::Waif(waif.clone()));
        }
    }

    pub(crate) fn record_finalized(&self, waif: Waif) {
        match waif.stored.id() {
            id if id == 0 || !self.enabled => {}
            id if waif.ref_count() == 1 => self.push(Change::WaifGone(id)),
            _ => self.survivors.borrow_mut().push(waif),
        }
    }

    /// Whether one of the value's references is the store's.
    pub(crate) fn holds(&self, value: &Value) -> bool {
        container_address(value).is_some_and(|address| self.held.borrow().contains_key(&address))
    }

    /// The unfinalised waifs that nothing but this log refers to.
    pub(crate) fn waifs_held_only_here(&self) -> Vec<Waif> {
        let waif_of = |change: &Change| match change {
            Change::Waif(waif) if waif.ref_count() == 1 && !waif.is_finalized() => Some(waif.clone()),
            _ => None,
        };
        self.queue.borrow().iter().filter_map(waif_of).collect()
    }
}

/// The store's side.
impl ChangeLog {
    pub fn backlog(&self) -> usize {
        self.queue.borrow().len()
    }

    /// The oldest change.
    pub fn take(&self) -> Option<Change> {
        const KEPT_PLACES: usize = 16 << 10;
        let mut queue = self.queue.borrow_mut();
        let change = queue.pop_front();
        match &change {
            Some(Change::Waif(waif)) => waif.stored.is_queued.set(false),
            Some(Change::Players) => self.has_players.set(false),
            Some(_) => {}
            None => queue.shrink_to(KEPT_PLACES),
        }
        change
    }

    pub fn anonymous_id(&self, slot: u32) -> Option<i64> {
        self.anonymous_ids.borrow().get(slot as usize).copied().filter(|&id| id != 0)
    }

    pub fn set_anonymous_id(&self, slot: u32, id: i64) {
        let mut ids = self.anonymous_ids.borrow_mut();
        let length = ids.len().max(slot as usize + 1);
        ids.resize(length, 0);
        ids[slot as usize] = id;
    }

    /// Gives an anonymous object its id, and queues all of it.
    pub fn adopt_anonymous(&self, slot: u32, object: &Object, id: i64) {
        self.set_anonymous_id(slot, id);
        object.changed.set(Part::ALL);
        self.push(Change::Object(ObjectKey::Anonymous(slot)));
    }

    /// Gives a waif its id, and queues it.
    pub fn adopt_waif(&self, waif: &Waif, id: i64) {
        waif.stored.set_id(id);
        waif.stored.is_queued.set(true);
        self.push(Change::Waif(waif.clone()));
        if waif.is_finalized() {
            self.survivors.borrow_mut().push(waif.clone());
        }
    }

    /// Lets go of the finalised waifs that nothing else refers to any more.
    pub fn release_survivors(&self) {
        for waif in self.survivors.take() {
            self.record_finalized(waif);
        }
    }

    /// Says whether the store holds one reference to a value. The collector must not take that for a root.
    pub fn set_held(&self, value: &Value, is_held: bool) {
        let Some(address) = container_address(value) else { return };
        if is_held {
            self.held.borrow_mut().insert(address, ());
        } else {
            self.held.borrow_mut().remove(&address);
        }
    }
}
