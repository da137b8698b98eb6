//! Shares equal strings as they are loaded.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use stampede_value::Str;

/// Remembers one string for each hash bucket. A full table would find every repeat, but would cost a
/// cache miss for each string; the strings that repeat most are found either way.
pub(crate) struct StringPool {
    buckets: Vec<(u64, Option<Str>)>,
    hasher: RandomState,
}

impl StringPool {
    pub fn for_input_of(bytes: usize) -> Self {
        let buckets = (bytes / 128).clamp(16, 1 << 16).next_power_of_two();
        Self { buckets: vec![(0, None); buckets], hasher: RandomState::default() }
    }

    #[inline]
    pub fn get(&mut self, text: &[u8]) -> Str {
        let hash = self.hasher.hash_one(text);
        let index = hash as usize & (self.buckets.len() - 1);
        match &mut self.buckets[index] {
            (known_hash, Some(known)) if *known_hash == hash && known.as_bytes() == text => known.clone(),
            (known_hash, known) => {
                *known_hash = hash;
                known.insert(Str::new(text)).clone()
            }
        }
    }
}
