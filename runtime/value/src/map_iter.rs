//! Walks a map's entries in order, leaf by leaf.

use std::slice;

use crate::Value;
use crate::map_block::Entry;
use crate::map_leaves::{LeafId, Leaves};

/// The entries of a map. It knows its length only if it started at the first.
#[derive(Clone)]
pub struct Entries<'a> {
    front: slice::Iter<'a, Entry>,
    middle: Option<(&'a Leaves, slice::Iter<'a, LeafId>)>,
    back: slice::Iter<'a, Entry>,
    /// An upper bound, which is exact for a whole map.
    remaining: usize,
}

impl<'a> Entries<'a> {
    #[inline]
    pub(crate) fn new(
        first: &'a [Entry],
        rest: Option<(&'a Leaves, &'a [LeafId])>,
        remaining: usize,
    ) -> Self {
        let middle = rest.map(|(leaves, order)| (leaves, order.iter()));
        Entries { front: first.iter(), middle, back: [].iter(), remaining }
    }

    fn first_of_next_leaf(&mut self) -> Option<&'a Entry> {
        let (leaves, order) = self.middle.as_mut()?;
        self.front = leaves.get(*order.next()?).entries().iter();
        self.front.next()
    }

    fn last_of_previous_leaf(&mut self) -> Option<&'a Entry> {
        let (leaves, order) = self.middle.as_mut()?;
        self.back = leaves.get(*order.next_back()?).entries().iter();
        self.back.next_back()
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = (&'a Value, &'a Value);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (key, value) =
            self.front.next().or_else(|| self.first_of_next_leaf()).or_else(|| self.back.next())?;
        self.remaining -= 1;
        Some((key, value))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl DoubleEndedIterator for Entries<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let entry = self.back.next_back().or_else(|| self.last_of_previous_leaf());
        let (key, value) = entry.or_else(|| self.front.next_back())?;
        self.remaining -= 1;
        Some((key, value))
    }
}

impl ExactSizeIterator for Entries<'_> {}
