//! Copy-on-write maps, ordered by key without regard to case.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound;
use std::ptr::NonNull;

use crate::{Value, with_stack};

/// What ToastStunt counts for a tree node besides its key and value.
const ENTRY_BYTES: usize = 24;

#[derive(Clone)]
#[repr(transparent)]
struct Key(Value);

impl Key {
    fn of(value: &Value) -> &Key {
        // SAFETY: `Key` is a transparent wrapper.
        unsafe { &*std::ptr::from_ref(value).cast() }
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Key) -> Ordering {
        self.0.key_order(&other.0, false)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Key) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Key) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Key {}

#[repr(C)]
struct Block {
    count: u32,
    bytes: usize,
    entries: BTreeMap<Key, Value>,
}

/// A MOO map. Callers check [`Value::is_key`]. Changing a shared map copies it first.
pub struct Map(NonNull<Block>);

fn entry_bytes(key: &Value, value: &Value) -> usize {
    ENTRY_BYTES + key.bytes() + value.bytes()
}

impl Map {
    pub fn new() -> Map {
        Map::from_parts(0, BTreeMap::new())
    }

    fn from_parts(bytes: usize, entries: BTreeMap<Key, Value>) -> Map {
        Map(NonNull::from(Box::leak(Box::new(Block { count: 1, bytes, entries }))))
    }

    #[inline]
    fn block(&self) -> &Block {
        // SAFETY: the block lives as long as any reference to it.
        unsafe { self.0.as_ref() }
    }

    fn block_mut(&mut self) -> &mut Block {
        if self.ref_count() != 1 {
            *self = Map::from_parts(self.block().bytes, self.block().entries.clone());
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
        self.block().entries.get(Key::of(key))
    }

    /// The key as it is stored, and its value.
    pub fn entry(&self, key: &Value) -> Option<(&Value, &Value)> {
        self.block().entries.get_key_value(Key::of(key)).map(|(key, value)| (&key.0, value))
    }

    /// Returns the value it replaced. The new spelling of the key replaces the old one too.
    pub fn insert(&mut self, key: Value, value: Value) -> Option<Value> {
        let block = self.block_mut();
        block.bytes += entry_bytes(&key, &value);
        match block.entries.entry(Key(key.clone())) {
            Entry::Vacant(place) => {
                place.insert(value);
                None
            }
            Entry::Occupied(mut place) => {
                block.bytes -= entry_bytes(&place.key().0, place.get());
                if place.key().0 == key {
                    return Some(place.insert(value));
                }
                let old = place.remove();
                block.entries.insert(Key(key), value);
                Some(old)
            }
        }
    }

    pub fn remove(&mut self, key: &Value) -> Option<Value> {
        let block = self.block_mut();
        let (key, value) = block.entries.remove_entry(Key::of(key))?;
        block.bytes -= entry_bytes(&key.0, &value);
        Some(value)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Value, &Value)> + ExactSizeIterator {
        self.block().entries.iter().map(|(key, value)| (&key.0, value))
    }

    /// The entries from `key` onwards.
    pub fn iter_from<'a>(&'a self, key: &Value) -> impl Iterator<Item = (&'a Value, &'a Value)> + use<'a> {
        let bounds = (Bound::Included(Key::of(key)), Bound::Unbounded);
        self.block().entries.range::<Key, _>(bounds).map(|(key, value)| (&key.0, value))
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
        unsafe { (*self.0.as_ptr()).count += 1 };
        Map(self.0)
    }
}

impl Drop for Map {
    fn drop(&mut self) {
        // SAFETY: we own one reference, and the last one owns the box.
        unsafe {
            (*self.0.as_ptr()).count -= 1;
            if self.ref_count() == 0 {
                with_stack(|| drop(Box::from_raw(self.0.as_ptr())));
            }
        }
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
