//! A hash table for the server's own records, of which there may be millions.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::fast::FixedState;

const SHARD_BITS: u32 = 6;

/// Each shard grows by itself, so no insertion holds up play while all the entries are moved.
pub struct ShardedMap<K, V> {
    shards: Box<[HashMap<K, V>; 1 << SHARD_BITS]>,
    len: usize,
}

impl<K, V> Default for ShardedMap<K, V> {
    fn default() -> Self {
        Self { shards: Box::new(std::array::from_fn(|_| HashMap::default())), len: 0 }
    }
}

#[inline]
fn shard_of(key: &impl Hash) -> usize {
    (FixedState::default().hash_one(key) >> (u64::BITS - SHARD_BITS)) as usize
}

impl<K: Hash + Eq, V> ShardedMap<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn get(&self, key: &K) -> Option<&V> {
        self.shards[shard_of(key)].get(key)
    }

    #[inline]
    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.shards[shard_of(key)].get_mut(key)
    }

    #[inline]
    pub fn contains_key(&self, key: &K) -> bool {
        self.get(key).is_some()
    }

    #[inline]
    pub fn insert(&mut self, key: K, value: V) {
        self.len += usize::from(self.shards[shard_of(&key)].insert(key, value).is_none());
    }

    #[inline]
    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.shards[shard_of(key)].remove(key).inspect(|_| self.len -= 1)
    }

    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.shards.iter().flat_map(HashMap::keys)
    }
}
