//! Finds the leaf of a large map that has a key, from the key's hash.
//!
//! It is one table with linear probing, cut into pages that copies of the map share until they change them.

use std::rc::Rc;

use crate::map_leaves::LeafId;

const SMALLEST_PAGE_BITS: u32 = 7;

/// One for each key. A hash of zero marks a vacant one.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Bucket {
    pub hash: u32,
    pub leaf: LeafId,
}

#[derive(Clone)]
pub(crate) struct Index {
    pages: Rc<[Rc<[Bucket]>]>,
    page_bits: u32,
    /// The number of buckets, less one.
    mask: usize,
}

impl Index {
    pub fn for_keys(count: usize) -> Index {
        let bits = (count + count / 2).next_power_of_two().ilog2();
        // A change to a shared map copies one page and the list of pages, so they grow together.
        let page_bits = (bits / 2 + 2).max(SMALLEST_PAGE_BITS).min(bits);
        let page = |_| std::iter::repeat_n(Bucket::default(), 1 << page_bits).collect();
        Index {
            pages: (0..1usize << (bits - page_bits)).map(page).collect(),
            page_bits,
            mask: (1 << bits) - 1,
        }
    }

    /// Searches end at a vacant bucket, so some must be left.
    pub fn has_room_for(&self, count: usize) -> bool {
        count <= self.mask / 4 * 3
    }

    #[inline(always)]
    fn get(&self, at: usize) -> Bucket {
        self.pages[at >> self.page_bits][at & ((1 << self.page_bits) - 1)]
    }

    fn set(&mut self, at: usize, bucket: Bucket) {
        let page = &mut Rc::make_mut(&mut self.pages)[at >> self.page_bits];
        Rc::make_mut(page)[at & ((1 << self.page_bits) - 1)] = bucket;
    }

    /// The first answer that `search` gives for a leaf with a key of this hash.
    #[inline(always)]
    pub fn find<R>(&self, hash: u32, mut search: impl FnMut(LeafId) -> Option<R>) -> Option<R> {
        let mut at = hash as usize & self.mask;
        loop {
            let bucket = self.get(at);
            if bucket.hash == hash
                && let found @ Some(_) = search(bucket.leaf)
            {
                return found;
            }
            if bucket.hash == 0 {
                return None;
            }
            at = (at + 1) & self.mask;
        }
    }

    /// Where a search for `hash` first meets `wanted`.
    fn place_of(&self, hash: u32, wanted: Bucket) -> usize {
        let mut places = (0..=self.mask).map(|step| (hash as usize + step) & self.mask);
        places.find(|at| self.get(*at) == wanted).expect("every key has a bucket, and some are vacant")
    }

    pub fn add(&mut self, bucket: Bucket) {
        self.set(self.place_of(bucket.hash, Bucket::default()), bucket);
    }

    pub fn redirect(&mut self, bucket: Bucket, leaf: LeafId) {
        self.set(self.place_of(bucket.hash, bucket), Bucket { leaf, ..bucket });
    }

    pub fn remove(&mut self, bucket: Bucket) {
        let mut gap = self.place_of(bucket.hash, bucket);
        let mut at = (gap + 1) & self.mask;
        while let later @ Bucket { hash: 1.., .. } = self.get(at) {
            let distance_from = |start: usize| at.wrapping_sub(start) & self.mask;
            if distance_from(later.hash as usize) >= distance_from(gap) {
                self.set(gap, later);
                gap = at;
            }
            at = (at + 1) & self.mask;
        }
        self.set(gap, Bucket::default());
    }
}
