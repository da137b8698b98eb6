//! The hashes of names and of map keys. They are seeded per process, so that players cannot choose keys that
//! collide, and are never zero.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::fast::RandomState;

use crate::Value;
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

/// The same for values that MOO's `==` finds equal. It looks at only the start of a large one.
pub fn hash_of_values<'a>(values: impl IntoIterator<Item = &'a Value>) -> u64 {
    const MOST_PARTS: usize = 256;
    let (mut hasher, mut parts_left) = (SEED.build_hasher(), MOST_PARTS);
    values.into_iter().for_each(|value| feed(&mut hasher, value, &mut parts_left));
    hasher.finish()
}

fn feed(hasher: &mut impl Hasher, value: &Value, parts_left: &mut usize) {
    let Some(fewer) = parts_left.checked_sub(1) else { return };
    *parts_left = fewer;
    match value {
        Value::List(list) => list.iter().take(fewer).for_each(|item| feed(hasher, item, parts_left)),
        Value::Map(map) => map.values().take(fewer).for_each(|item| feed(hasher, item, parts_left)),
        _ => hasher.write_u64(word_of(value)),
    }
}

/// What tells a value from others of its type. A boolean has that of the integer which it equals.
#[inline(never)]
pub(crate) fn word_of(value: &Value) -> u64 {
    match value {
        Value::Int(number) | Value::Obj(number) => number.cast_unsigned(),
        Value::Str(text) => text.folded_hash().into(),
        // Adding zero turns -0.0 into 0.0.
        Value::Float(number) => (number + 0.0).to_bits(),
        Value::Err(error) => *error as u64,
        Value::Bool(truth) => u64::from(*truth),
        Value::Anon(anon) => anon.serial(),
        Value::Waif(waif) => waif.serial(),
        Value::List(_) | Value::Map(_) | Value::Unbound => 0,
    }
}
