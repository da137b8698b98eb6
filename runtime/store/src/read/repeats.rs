//! Finds lists and maps whose text has been read before.
//!
//! A dump spells out a shared value wherever it is used. Loading each copy afresh could take far more
//! memory than the world had when it was saved.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use stampede_value::Value;

/// Shorter values are not worth remembering. So many bytes also choose a value's bucket.
const PREFIX: usize = 128;
const BUCKETS: usize = 1 << 12;

#[derive(Clone)]
pub(super) struct Known<'a> {
    pub text: &'a [u8],
    pub value: Value,
    /// How many error codes are in it.
    pub errors: usize,
}

pub(super) struct Repeats<'a> {
    buckets: Vec<(u64, Option<Known<'a>>)>,
    hasher: RandomState,
    /// Bytes that may still be compared in vain. Without a limit, deep values that differ only at the
    /// bottom would take quadratic time.
    patience: usize,
}

impl<'a> Repeats<'a> {
    pub fn for_input_of(bytes: usize) -> Self {
        Self { buckets: vec![(0, None); BUCKETS], hasher: RandomState::default(), patience: 8 * bytes }
    }

    /// A value's text shows where it ends, so text that starts with a known value's is that value.
    #[inline]
    pub fn at_start_of(&mut self, text: &[u8]) -> Option<&Known<'a>> {
        const STEP: usize = 512;
        let hash = self.hasher.hash_one(text.get(..PREFIX)?);
        let (known_hash, known) = &self.buckets[hash as usize % BUCKETS];
        let known = known.as_ref().filter(|_| *known_hash == hash && self.patience > 0)?;
        let mut pairs = known.text.chunks(STEP).zip(text.get(..known.text.len())?.chunks(STEP));
        let Some(equal_steps) = pairs.position(|(left, right)| left != right) else { return Some(known) };
        self.patience = self.patience.saturating_sub(equal_steps * STEP);
        None
    }

    #[inline]
    pub fn remember(&mut self, text: &'a [u8], value: &Value, errors: usize) {
        if let Some(prefix) = text.get(..PREFIX) {
            let hash = self.hasher.hash_one(prefix);
            self.buckets[hash as usize % BUCKETS] =
                (hash, Some(Known { text, value: value.clone(), errors }));
        }
    }
}
