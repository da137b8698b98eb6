//! A list of weak pointers that does not fill up with dead ones.

use std::rc::{Rc, Weak};

pub(crate) struct WeakList<T>(Vec<Weak<T>>);

impl<T> Default for WeakList<T> {
    fn default() -> Self {
        WeakList(Vec::new())
    }
}

impl<T> WeakList<T> {
    /// Does nothing if it was the last to be added.
    pub fn push(&mut self, item: Weak<T>) {
        if self.0.last().is_some_and(|last| last.ptr_eq(&item)) {
            return;
        }
        if self.0.len() == self.0.capacity() {
            self.0.retain(|item| item.strong_count() > 0);
            self.0.reserve(self.0.len());
        }
        self.0.push(item);
    }

    pub fn live(&self) -> impl Iterator<Item = Rc<T>> {
        self.0.iter().filter_map(Weak::upgrade)
    }
}
