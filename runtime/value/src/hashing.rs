//! The hashes of names and of map keys. They are seeded per process, so that players cannot choose keys that
//! collide, and are never zero.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::fast::RandomState;

use crate::text::{lowercase, short_word};

static SEED: LazyLock<RandomState> = LazyLock::new(Default::default);

/// Tables use the low bits, which one round of the hash mixes too little when keys differ by a constant.
#[inline(always)]
fn finish(hasher: impl Hasher) -> u32 {
    let hash = hasher.finish();
    (((hash ^ hash >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32).max(1)
}

#[inline(always)]
pub(crate) fn of_word(word: u64) -> u32 {
    let mut hasher = SEED.build_hasher();
    hasher.write_u64(word);
    finish(hasher)
}

/// It ignores ASCII case.
pub(crate) fn of_text(text: &[u8]) -> u32 {
    let mut hasher = SEED.build_hasher();
    let (words, tail) = text.as_chunks::<8>();
    words.iter().for_each(|word| hasher.write_u64(lowercase(u64::from_le_bytes(*word))));
    hasher.write_u64(lowercase(short_word(tail)) | (tail.len() as u64) << 56);
    finish(hasher)
}
