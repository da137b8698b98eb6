//! Copy-on-write maps, ordered by key without regard to case.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Bound;
use std::ptr::NonNull;

use crate::map_keys::{Key, identity, is_reachable};
use crate::{Value, count, freeing};

/// What ToastStunt counts for a tree node besides its key and value.
const ENTRY_BYTES: usize = 24;

#[derive(Clone, Default)]
#[repr(C)]
struct Block {
    count: u32,
    bytes: usize,
    entries: BTreeMap<Key, Value>,
    arrivals: u64,
    /// The arrival of each key that has only an identity to be found by.
    unordered: BTreeMap<(u64, u64), u64>,
    /// Whether a search finds the older of two boolean keys, once something has asked.
    finds_both_booleans: Cell<Option<bool>>,
}

/// A key to search with, which borrows its value.
struct Probe<'a>(ManuallyDrop<Key>, PhantomData<&'a Value>);

impl std::ops::Deref for Probe<'_> {
    type Target = Key;

    #[inline]
    fn deref(&self) -> &Key {
        &self.0
    }
}

/// Puts a value's size back into its map's when an edit ends, even by a panic.
struct Editing<'a> {
    value: &'a mut Value,
    map_bytes: &'a mut usize,
}

impl Drop for Editing<'_> {
    #[inline]
    fn drop(&mut self) {
        *self.map_bytes += self.value.bytes();
    }
}

impl Block {
    #[inline]
    fn probe<'a>(&self, value: &'a Value) -> Probe<'a> {
        let known = identity(value).and_then(|identity| self.unordered.get(&identity).copied());
        // SAFETY: the copy is never dropped, and lasts only while `value` is borrowed.
        let value = unsafe { std::ptr::read(value) };
        Probe(ManuallyDrop::new(Key { value, arrival: known.unwrap_or(self.arrivals) }), PhantomData)
    }

    #[cold]
    fn hides(&self, key: &Key, truth: bool) -> bool {
        let opposite = Value::Bool(!truth);
        let other = self.probe(&opposite);
        if other.arrival < key.arrival || !self.entries.contains_key(&*other) {
            return false;
        }
        let is_found =
            self.finds_both_booleans.get().unwrap_or_else(|| is_reachable(self.entries.keys(), &other, key));
        self.finds_both_booleans.set(Some(is_found));
        !is_found
    }
}

/// A MOO map. Callers check [`Value::is_key`]. Changing a shared map copies it first.
pub struct Map(NonNull<Block>);

fn entry_bytes(key: &Value, value: &Value) -> usize {
    ENTRY_BYTES + key.bytes() + value.bytes()
}

impl Map {
    pub fn new() -> Map {
        Map::of(Block::default())
    }

    fn of(block: Block) -> Map {
        crate::blocks::count_live(1);
        Map(NonNull::from(Box::leak(Box::new(Block { count: 1, ..block }))))
    }

    #[inline]
    fn block(&self) -> &Block {
        // SAFETY: the block lives as long as any reference to it.
        unsafe { self.0.as_ref() }
    }

    fn block_mut(&mut self) -> &mut Block {
        if self.ref_count() != 1 {
            *self = Map::of(self.block().clone());
        }
        // SAFETY: this is now the only reference.
        unsafe { self.0.as_mut() }
    }

    pub fn ref_count(&self) -> u32 {
        self.block().count
    }

    pub fn ptr_eq(&self, other: &Map) -> bool {
        self.0 == other.0
    }

    /// Identifies the block while it lives.
    pub fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.block().entries.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Capped like a list's, so that sums over shared structure cannot overflow.
    #[inline]
    pub(crate) fn content_bytes(&self) -> usize {
        16 + self.block().bytes.min(u32::MAX as usize)
    }

    /// What [`Value::bytes`] would be after `insert(key, value)`.
    pub fn bytes_after_insert(&self, key: &Value, value: &Value) -> usize {
        let replaced = self.entry(key).map_or(0, |(key, value)| entry_bytes(key, value));
        32 + self.block().bytes + entry_bytes(key, value) - replaced
    }

    /// An upper bound on what one insertion adds to [`Value::bytes`].
    pub fn entry_bytes(key: &Value, value: &Value) -> usize {
        entry_bytes(key, value)
    }

    #[inline]
    pub fn get(&self, key: &Value) -> Option<&Value> {
        self.entry(key).map(|(_, value)| value)
    }

    /// The key as it is stored, and its value.
    #[inline]
    pub fn entry(&self, key: &Value) -> Option<(&Value, &Value)> {
        let (key, value) = self.block().entries.get_key_value(&*self.block().probe(key))?;
        match key.value {
            Value::Bool(truth) if self.block().hides(key, truth) => None,
            _ => Some((&key.value, value)),
        }
    }

    /// Returns the value it replaced. The new spelling of the key replaces the old one too.
    pub fn insert(&mut self, key: Value, value: Value) -> Option<Value> {
        let block = self.block_mut();
        block.bytes += entry_bytes(&key, &value);
        let sought = Key::clone(&block.probe(&key));
        match block.entries.entry(sought) {
            Entry::Vacant(place) => {
                block.unordered.extend(identity(&key).map(|identity| (identity, block.arrivals)));
                block.arrivals += 1;
                block.finds_both_booleans.set(None);
                place.insert(value);
                None
            }
            Entry::Occupied(mut place) => {
                block.bytes -= entry_bytes(&place.key().value, place.get());
                if place.key().value == key {
                    return Some(place.insert(value));
                }
                let (Key { arrival, .. }, old) = place.remove_entry();
                block.entries.insert(Key { value: key, arrival }, value);
                Some(old)
            }
        }
    }

    /// Lets `edit` change the value of `key` where it lies, if the key is there with just this spelling.
    pub fn edit<R>(&mut self, key: &Value, edit: impl FnOnce(&mut Value) -> R) -> Option<R> {
        let block = self.block_mut();
        let probe = block.probe(key);
        let (_, value) =
            block.entries.range_mut::<Key, _>(&*probe..).next().filter(|(found, _)| found.value == *key)?;
        block.bytes -= value.bytes();
        let editing = Editing { value, map_bytes: &mut block.bytes };
        Some(edit(editing.value))
    }

    pub fn remove(&mut self, key: &Value) -> Option<Value> {
        let block = self.block_mut();
        let (key, value) = block.entries.remove_entry(&*block.probe(key))?;
        identity(&key.value).and_then(|identity| block.unordered.remove(&identity));
        block.finds_both_booleans.set(None);
        block.bytes -= entry_bytes(&key.value, &value);
        Some(value)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Value, &Value)> + ExactSizeIterator {
        self.block().entries.iter().map(|(key, value)| (&key.value, value))
    }

    /// The entries from `key` onwards.
    pub fn iter_from<'a>(&'a self, key: &Value) -> impl Iterator<Item = (&'a Value, &'a Value)> + use<'a> {
        let start = self.block().probe(key);
        let bounds = (Bound::Included(&*start), Bound::Unbounded);
        self.block().entries.range::<Key, _>(bounds).map(|(key, value)| (&key.value, value))
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &Value> + ExactSizeIterator {
        self.iter().map(|(key, _)| key)
    }

    pub fn values(&self) -> impl DoubleEndedIterator<Item = &Value> + ExactSizeIterator {
        self.block().entries.values()
    }
}

impl Clone for Map {
    #[inline]
    fn clone(&self) -> Map {
        // SAFETY: the block is live and belongs to this thread.
        unsafe { count::raise(&raw mut (*self.0.as_ptr()).count) };
        Map(self.0)
    }
}

impl Drop for Map {
    fn drop(&mut self) {
        // SAFETY: we own one reference.
        if !unsafe { count::release(&raw mut (*self.0.as_ptr()).count) } {
            return;
        }
        if freeing::is_too_deep() {
            return freeing::postpone(Value::Map(Map(self.0)));
        }
        crate::blocks::count_live(-1);
        // SAFETY: the last reference owns the box.
        freeing::descend(|| drop(unsafe { Box::from_raw(self.0.as_ptr()) }));
    }
}

impl Default for Map {
    fn default() -> Self {
        Map::new()
    }
}

impl<K: Into<Value>> FromIterator<(K, Value)> for Map {
    fn from_iter<I: IntoIterator<Item = (K, Value)>>(entries: I) -> Map {
        let mut map = Map::new();
        for (key, value) in entries {
            map.insert(key.into(), value);
        }
        map
    }
}

impl PartialEq for Map {
    fn eq(&self, other: &Map) -> bool {
        self.equals(other, true)
    }
}

impl std::fmt::Debug for Map {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Value::Map(self.clone()).fmt(f)
    }
}
