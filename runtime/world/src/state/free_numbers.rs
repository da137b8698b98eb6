//! The object numbers that are free to be used again.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use stampede_value::ObjId;

/// Most worlds never ask, so they are only gathered at the first question.
#[derive(Default)]
pub(crate) struct FreeNumbers(OnceCell<BTreeSet<ObjId>>);

impl FreeNumbers {
    pub fn get(&self, gather: impl FnOnce() -> BTreeSet<ObjId>) -> &BTreeSet<ObjId> {
        self.0.get_or_init(gather)
    }

    pub fn note_freed(&mut self, id: ObjId) {
        if let Some(free) = self.0.get_mut() {
            free.insert(id);
        }
    }

    /// It has an object again, or is now above the highest number.
    pub fn note_gone(&mut self, id: ObjId) {
        if let Some(free) = self.0.get_mut() {
            free.remove(&id);
        }
    }
}
