//! Things that MOO code refers to by number: open files and databases.

use std::collections::BTreeMap;

use stampede_value::{List, Value};

/// Numbers count up from 1, and start again when nothing is open.
pub struct Handles<T> {
    open: BTreeMap<i64, T>,
    last: i64,
}

impl<T> Default for Handles<T> {
    fn default() -> Self {
        Handles { open: BTreeMap::new(), last: 0 }
    }
}

impl<T> Handles<T> {
    pub fn count(&self) -> i64 {
        self.open.len() as i64
    }

    pub fn add(&mut self, item: T) -> i64 {
        self.last = if self.open.is_empty() { 1 } else { self.last + 1 };
        self.open.insert(self.last, item);
        self.last
    }

    /// Gives the item the number that it had in another process. The lowest numbers must come first.
    pub fn restore(&mut self, handle: i64, item: T) {
        self.last = handle;
        self.open.insert(handle, item);
    }

    /// Oldest first.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = (i64, &mut T)> {
        self.open.iter_mut().map(|(handle, item)| (*handle, item))
    }

    /// The number given most recently, which a stale handle may still have.
    pub fn last_number(&mut self) -> &mut i64 {
        &mut self.last
    }

    pub fn get_mut(&mut self, handle: i64) -> Option<&mut T> {
        self.open.get_mut(&handle)
    }

    pub fn remove(&mut self, handle: i64) {
        self.open.remove(&handle);
    }

    pub fn find(&self, wanted: impl Fn(&T) -> bool) -> Option<i64> {
        self.open.iter().find(|(_, item)| wanted(item)).map(|(handle, _)| *handle)
    }

    /// Newest first, as ToastStunt lists them.
    pub fn numbers(&self) -> List {
        self.open.keys().rev().copied().map(Value::Int).collect()
    }
}
