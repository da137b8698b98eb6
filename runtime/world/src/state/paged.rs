//! A vector that grows a page at a time, so that no push holds up play while millions of items are moved.

use std::ops::{Index, IndexMut};

const PAGE: usize = 4096;

/// Only the last page is not full. It may be empty.
pub(crate) struct Paged<T>(Vec<Vec<T>>);

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Paged<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.last().map_or(0, |last| (self.0.len() - 1) * PAGE + last.len())
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        match self.0.last_mut() {
            Some(last) if last.len() < PAGE => last.push(item),
            _ => self.0.push(vec![item]),
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        if self.0.len() > 1 {
            self.0.pop_if(|last| last.is_empty());
        }
        self.0.last_mut()?.pop()
    }

    /// Drops the last page, and says how many items it had.
    pub fn drop_page(&mut self) -> Option<usize> {
        self.0.pop().map(|page| page.len())
    }
}

impl<T> Index<usize> for Paged<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.0[index / PAGE][index % PAGE]
    }
}

impl<T> IndexMut<usize> for Paged<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.0[index / PAGE][index % PAGE]
    }
}
