//! Shares equal strings as they are loaded.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use stampede_value::Str;

/// Keeps a string only once its hash has been seen twice. A full table would find every repeat, but
/// would cost a cache miss for each string, and most strings are the only one of their kind.
pub(crate) struct StringPool {
    /// A few bits of the last hash that fell in each bucket.
    seen: Vec<u16>,
    repeated: Vec<(u64, Option<Str>)>,
    hasher: RandomState,
}

impl StringPool {
    pub fn for_input_of(bytes: usize) -> Self {
        let buckets = (bytes / 16).clamp(64, 1 << 17).next_power_of_two();
        Self {
            seen: vec![0; buckets],
            repeated: vec![(0, None); buckets / 4],
            hasher: RandomState::default(),
        }
    }

    #[inline]
    pub fn get(&mut self, text: &[u8]) -> Str {
        let hash = self.hasher.hash_one(text);
        let (bucket, mark) = (hash as usize & (self.seen.len() - 1), (hash >> 48) as u16);
        if std::mem::replace(&mut self.seen[bucket], mark) != mark {
            return Str::new(text);
        }
        match &mut self.repeated[bucket / 4] {
            (known_hash, Some(known)) if *known_hash == hash && known.as_bytes() == text => known.clone(),
            (known_hash, known) => {
                *known_hash = hash;
                known.insert(Str::new(text)).clone()
            }
        }
    }
}
