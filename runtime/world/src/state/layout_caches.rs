//! What the world remembers about layouts: where names are, the order of a dump, and mixed slots.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::HashMap;

use crate::state::names::NameCache;
use crate::state::slots::Slots;

pub(crate) struct LayoutCaches {
    /// The slot of each name, by layout.
    pub indexes: NameCache<Option<u32>>,
    /// The order in which dumps hold the slots of the layout last asked about.
    dump_order: RefCell<Option<(u64, Rc<[u32]>)>>,
    mixtures: RefCell<Mixtures>,
    mixer: std::hash::RandomState,
}

impl LayoutCaches {
    pub fn new() -> Self {
        Self {
            indexes: NameCache::new(),
            dump_order: RefCell::new(None),
            mixtures: RefCell::default(),
            mixer: std::hash::RandomState::new(),
        }
    }

    pub fn dump_order(&self, layout: u64, find: impl FnOnce() -> Rc<[u32]>) -> Rc<[u32]> {
        let mut cached = self.dump_order.borrow_mut();
        if let Some((known, order)) = &*cached
            && *known == layout
        {
            return order.clone();
        }
        cached.insert((layout, find())).1.clone()
    }

    /// The slots for a child of parents that have these layouts and hand down these slots.
    pub fn mixture(
        &self,
        layouts: impl Iterator<Item = u64>,
        sources: Vec<Slots>,
        mix: impl FnOnce() -> Slots,
    ) -> Slots {
        let key: ParentArrays = layouts.zip(sources.iter().map(Slots::address)).collect();
        let mut mixtures = self.mixtures.borrow_mut();
        if let Some((slots, _)) = mixtures.made.get(&key) {
            return slots.clone();
        }
        if mixtures.slots_kept > Mixtures::MOST_SLOTS_KEPT {
            *mixtures = Mixtures::default();
        }
        let slots = mix();
        mixtures.slots_kept += sources.iter().map(|slots| slots.len() + Mixtures::OVERHEAD).sum::<usize>();
        mixtures.made.insert(key, (slots.clone(), sources));
        slots
    }

    /// One layout or verb class for several. A keyed hash lets siblings agree without a table that would
    /// have to be pruned.
    pub fn mixed_class(&self, classes: &[u64]) -> u64 {
        self.mixer.hash_one(classes) >> 2 | 1 << 62
    }
}

/// Each parent's layout, and the address of its slots.
type ParentArrays = Vec<(u64, usize)>;

/// The slots made for lists of several parents, so that siblings share them.
#[derive(Default)]
struct Mixtures {
    /// The parents' slots are kept too, so that their addresses stay theirs.
    made: HashMap<ParentArrays, (Slots, Vec<Slots>)>,
    slots_kept: usize,
}

impl Mixtures {
    const MOST_SLOTS_KEPT: usize = 1 << 20;
    /// What an entry costs for each parent, in slots.
    const OVERHEAD: usize = 8;
}
