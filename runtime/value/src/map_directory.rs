//! A large map: leaves of a few entries each, their order, and an index from hashes to leaves.
//!
//! No leaf is empty, and each key of a leaf comes before all those of the next. The index has one bucket for
//! each key.

use std::cell::Cell;
use std::ptr::NonNull;
use std::rc::Rc;

use crate::map::entry_bytes;
use crate::map_block::{Block, Entry, MOST_ENTRIES, Record, edit_counted};
use crate::map_index::{Bucket, Index};
use crate::map_leaves::{LeafId, Leaves};
use crate::{Value, map_keys, remains};

/// A map whose leaves average fewer entries is packed again.
const SPARSE_LEAF: usize = MOST_ENTRIES / 4;

#[derive(Clone)]
pub(crate) struct Directory {
    len: usize,
    bytes: usize,
    leaves: Leaves,
    order: Rc<Vec<LeafId>>,
    index: Index,
    /// The position of the leaf that a loop is in, and its entries. They stay where they are for as long as this
    /// directory holds the leaf and does not change it, so every change to a leaf or to their order clears this.
    walked: Cell<Option<(usize, NonNull<[Entry]>)>>,
    /// How far along the order its freeing has got.
    freed: usize,
}

impl Directory {
    /// The leaves must be in order.
    pub fn of(blocks: impl IntoIterator<Item = Block>) -> Directory {
        let mut leaves = Leaves::new();
        let add = |leaf: Block| leaves.add(leaf.clone(), &leaf.entries()[0].0);
        let order: Vec<LeafId> = blocks.into_iter().map(add).collect();
        let len = order.iter().map(|id| leaves.get(*id).len()).sum();
        let bytes = order.iter().map(|id| leaves.get(*id).bytes()).sum();
        Directory {
            len,
            bytes,
            index: index_of(&leaves, &order, len),
            leaves,
            order: order.into(),
            walked: Cell::default(),
            freed: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn leaves(&self) -> &Leaves {
        &self.leaves
    }

    #[inline(always)]
    fn leaves_mut(&mut self) -> &mut Leaves {
        self.walked.set(None);
        &mut self.leaves
    }

    /// The entries of the leaf at `position`, or none. It is quick if that was also the last one asked for.
    #[inline(always)]
    pub fn walked_entries(&self, position: usize) -> &[Entry] {
        match self.walked.get() {
            // SAFETY: see the field.
            Some((known, entries)) if known == position => unsafe { entries.as_ref() },
            _ => self.walk_to(position),
        }
    }

    #[inline(never)]
    fn walk_to(&self, position: usize) -> &[Entry] {
        let entries = self.order.get(position).map_or(&[][..], |id| self.leaves.get(*id).entries());
        self.walked.set(Some((position, entries.into())));
        entries
    }

    #[inline]
    pub fn order(&self) -> &[LeafId] {
        &self.order
    }

    pub fn is_sparse(&self) -> bool {
        self.len < (self.order.len() * SPARSE_LEAF).max(MOST_ENTRIES / 2)
    }

    /// The leaf and the slot of `key`, whose hash this is.
    #[inline]
    pub fn find(&self, hash: u32, key: &Value) -> Option<(LeafId, usize)> {
        self.index.find(hash, |id| Some((id, self.leaves.get(id).find_in_leaf(hash, key)?)))
    }

    #[inline(always)]
    pub fn entry(&self, hash: u32, key: &Value) -> Option<&Entry> {
        self.index.find(
            hash,
            #[inline(always)]
            |id| {
                let leaf = self.leaves.get(id);
                leaf.entries().get(leaf.find_in_leaf(hash, key)?)
            },
        )
    }

    /// Where a leaf stands in the order.
    pub fn position_of(&self, id: LeafId) -> usize {
        let leaf = self.leaves.get(id);
        self.order.partition_point(|other| map_keys::order_of_leaves(self.leaves.get(*other), leaf).is_lt())
    }

    /// The position of the leaf, and the slot in it, where a key that is not here belongs.
    pub fn place_for(&self, key: &Value) -> (usize, usize) {
        let last = self.order.len() - 1;
        // Keys often come in order.
        let position = match map_keys::precedes(self.leaves.bound(self.order[last]), key) {
            true => last,
            false => self.order[1..].partition_point(
                #[inline(always)]
                |id| map_keys::precedes(self.leaves.bound(*id), key),
            ),
        };
        (position, self.leaves.get(self.order[position]).slot_for(key))
    }

    #[inline]
    pub fn edit<R>(&mut self, id: LeafId, slot: usize, edit: impl FnOnce(&mut Entry) -> R) -> R {
        self.walked.set(None);
        self.leaves.edit(id, |leaf| leaf.edit(slot, |entry| edit_counted(entry, &mut self.bytes, edit)))
    }

    /// The key must be new.
    pub fn insert(&mut self, record: Record) {
        if !self.index.has_room_for(self.len + 1) {
            self.index = index_of(&self.leaves, &self.order, self.len + 1);
        }
        let (position, mut slot) = self.place_for(&record.entry.0);
        let mut id = self.order[position];
        if self.leaves.get(id).len() == MOST_ENTRIES {
            // Keys that come in order fill each leaf before they start the next.
            let is_last = position + 1 == self.order.len() && slot == MOST_ENTRIES;
            let kept = if is_last { MOST_ENTRIES } else { MOST_ENTRIES / 2 };
            let upper = self.split(position, kept, (slot == kept).then_some(&record.entry.0));
            if slot >= kept {
                id = upper;
                slot -= kept;
            }
        }
        self.len += 1;
        self.bytes += entry_bytes(&record.entry.0, &record.entry.1);
        self.index.add(Bucket { hash: record.hash, leaf: id });
        self.leaves_mut().edit(id, |leaf| leaf.insert(slot, record));
    }

    /// `coming_first` is the new key, if that will be the first of the new leaf.
    fn split(&mut self, position: usize, kept: usize, coming_first: Option<&Value>) -> LeafId {
        let lower = self.order[position];
        let moved = self.leaves_mut().edit(lower, |leaf| leaf.split_off(kept));
        let first_key = coming_first.unwrap_or_else(|| &moved.entries()[0].0).clone();
        let upper = self.leaves.add(moved, &first_key);
        for &hash in self.leaves.get(upper).hashes() {
            self.index.redirect(Bucket { hash, leaf: lower }, upper);
        }
        Rc::make_mut(&mut self.order).insert(position + 1, upper);
        upper
    }

    pub fn remove(&mut self, id: LeafId, slot: usize) -> Entry {
        let emptied = (self.leaves.get(id).len() == 1).then(|| self.position_of(id));
        let Record { hash, entry, .. } = self.leaves_mut().edit(id, |leaf| leaf.remove(slot));
        self.len -= 1;
        self.bytes -= entry_bytes(&entry.0, &entry.1);
        self.index.remove(Bucket { hash, leaf: id });
        if let Some(position) = emptied {
            Rc::make_mut(&mut self.order).remove(position);
            self.leaves.remove(id);
        }
        entry
    }

    /// Frees leaves in order until few enough are left to drop at once, or gives false if it had to stop sooner.
    /// Afterwards the directory is fit only for this and for dropping.
    pub fn free_leaves(&mut self) -> bool {
        if self.freed == 0 && self.leaves.has_few_of_its_own() {
            return true;
        }
        for &id in &self.order[self.freed..] {
            let is_own = self.leaves.is_own(id);
            if !remains::may_release(if is_own { 2 * MOST_ENTRIES } else { 1 }) {
                return false;
            }
            self.freed += 1;
            if is_own {
                self.leaves.take(id).release();
            }
        }
        true
    }
}

fn index_of(leaves: &Leaves, order: &[LeafId], count: usize) -> Index {
    let mut index = Index::for_keys(count);
    for &leaf in order {
        leaves.get(leaf).hashes().iter().for_each(|&hash| index.add(Bucket { hash, leaf }));
    }
    index
}
