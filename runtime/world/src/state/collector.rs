//! The values that wait to be finalised, and the counts that say when a collection is due.

use std::cell::RefCell;

use stampede_value::{Value, has_unreferenced, take_unreferenced};

/// A collection is due after this many new anonymous objects, or as many as the last one examined.
const FEWEST_TO_COLLECT: usize = 2000;

#[derive(Default)]
pub(crate) struct Collector {
    pending: RefCell<Vec<Value>>,
    requested: bool,
    /// The number of values that the last collection examined.
    last_size: usize,
    /// For each anonymous slot, whether its object is newer than the last collection.
    is_new: Vec<bool>,
    new_count: usize,
}

impl Collector {
    /// Values left by an earlier world on this thread must not be taken for this one's.
    pub fn new() -> Self {
        while has_unreferenced() {
            for value in take_unreferenced() {
                value.as_anon().inspect(|anon| anon.mark_finalized());
                value.as_waif().inspect(|waif| waif.mark_finalized());
            }
        }
        Self::default()
    }

    pub fn note_created(&mut self, slot: u32) {
        self.is_new.resize(self.is_new.len().max(slot as usize + 1), false);
        self.is_new[slot as usize] = true;
        self.new_count += 1;
    }

    pub fn note_destroyed(&mut self, slot: u32) {
        self.new_count -= usize::from(self.is_new.get_mut(slot as usize).is_some_and(std::mem::take));
    }

    /// Starts counting afresh, after a collection that examined `size` values.
    pub fn note_collected(&mut self, size: usize) {
        *self = Self { pending: self.pending.take().into(), last_size: size, ..Self::default() };
    }

    /// How many anonymous objects are newer than the last collection.
    pub fn new_count(&self) -> usize {
        self.new_count
    }

    pub fn request(&mut self) {
        self.requested = true;
    }

    pub fn request_if_any_new(&mut self) {
        self.requested |= self.new_count > 0;
    }

    #[inline]
    pub fn is_due(&self) -> bool {
        self.requested || self.new_count > self.last_size.max(FEWEST_TO_COLLECT)
    }

    pub fn add_pending(&mut self, values: impl IntoIterator<Item = Value>) {
        self.pending.get_mut().extend(values);
    }

    #[inline]
    pub fn has_pending(&self) -> bool {
        !self.pending.borrow().is_empty()
    }

    /// Anonymous objects, the latest first, and then waifs.
    pub fn pending_in_order(&self) -> Vec<Value> {
        let mut pending = self.pending.borrow_mut();
        pending.extend(take_unreferenced());
        let anonymous = pending.iter().rev().filter(|value| value.as_anon().is_some());
        anonymous.chain(pending.iter().filter(|value| value.as_waif().is_some())).cloned().collect()
    }

    pub fn take_pending(&mut self) -> Vec<Value> {
        let values = self.pending_in_order();
        self.pending.take();
        values
    }
}
