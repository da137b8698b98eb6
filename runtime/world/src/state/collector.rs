//! All that the world keeps for collecting and finalising.

use std::cell::RefCell;

use stampede_value::{Value, has_unreferenced, remains, take_unreferenced};

use crate::state::candidates::Candidates;
use crate::state::collection::Collection;
use crate::state::finalization_queue::FinalizationQueue;

/// Its parts are in cells because a dump, which only reads the world, may have to bring them up to date.
pub(crate) struct Collector {
    pub candidates: RefCell<Candidates>,
    pub running: RefCell<Option<Box<Collection>>>,
    pub queue: RefCell<FinalizationQueue>,
}

impl Collector {
    /// Values left by an earlier world on this thread must not be taken for this one's.
    pub fn new() -> Self {
        remains::allow(false);
        remains::free_all();
        while has_unreferenced() {
            for value in take_unreferenced() {
                value.as_anon().inspect(|anon| anon.mark_finalized());
                value.as_waif().inspect(|waif| waif.mark_finalized());
            }
        }
        Self { candidates: Candidates::new().into(), running: None.into(), queue: RefCell::default() }
    }

    /// For values that a waif loses because its class has changed. Saving can bring that about in a waif that nothing
    /// has touched, and a running collection may have counted those references. So they last until it ends.
    pub fn drop_unseen(&self, properties: impl IntoIterator<Item = (u64, Value)>) {
        let mut running = self.running.borrow_mut();
        for (_, value) in properties {
            if let Some(collection) = &mut *running {
                collection.kept.push(value);
            }
        }
    }
}
