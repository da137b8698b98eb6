//! Comparing and searching bytes, mostly without regard to ASCII case.

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

/// MOO's `==`. Only ASCII letters have case.
#[inline(always)]
pub fn eq_ignore_case(left: &[u8], right: &[u8]) -> bool {
    left.len() == right.len() && !ends_differ(left, right) && eq_same_length(left, right)
}

/// Whether the first or last four bytes of two equally long strings differ in more than the bit for case.
#[inline(always)]
fn ends_differ(left: &[u8], right: &[u8]) -> bool {
    let ends = |text: &[u8]| match (text.first_chunk(), text.last_chunk()) {
        (Some(first), Some(last)) => {
            u64::from(u32::from_le_bytes(*first)) << 32 | u64::from(u32::from_le_bytes(*last))
        }
        _ => text.first().map_or(0, |first| u64::from(*first)),
    };
    (ends(left) ^ ends(right)) & !0x2020_2020_2020_2020 != 0
}

fn eq_same_length(left: &[u8], right: &[u8]) -> bool {
    let same = common_words(left, right);
    left[same..].iter().zip(&right[same..]).all(|(a, b)| a == b || a.eq_ignore_ascii_case(b))
}

/// The length of the identical prefix, rounded down to four bytes.
#[inline(always)]
fn common_words(left: &[u8], right: &[u8]) -> usize {
    4 * left.as_chunks::<4>().0.iter().zip(right.as_chunks::<4>().0).take_while(|(a, b)| a == b).count()
}

#[inline]
pub fn cmp_ignore_case(left: &[u8], right: &[u8]) -> Ordering {
    let same = common_words(left, right);
    for (a, b) in left[same..].iter().zip(&right[same..]) {
        if a != b && !a.eq_ignore_ascii_case(b) {
            return a.to_ascii_lowercase().cmp(&b.to_ascii_lowercase());
        }
    }
    left.len().cmp(&right.len())
}

/// Never zero. Seeded per process, so that players cannot choose names that collide.
pub fn folded_hash(bytes: &[u8]) -> u32 {
    static SEED: LazyLock<foldhash::fast::RandomState> = LazyLock::new(Default::default);
    let mut hasher = SEED.build_hasher();
    for chunk in bytes.chunks(8) {
        hasher.write_u64(chunk.iter().fold(0, |word, byte| word << 8 | u64::from(byte.to_ascii_lowercase())));
    }
    (hasher.finish() as u32).max(1)
}

/// Whether so many false starts in so short a distance call for the set-up of a linear-time search.
#[inline]
fn is_wasteful(false_starts: usize, needle: &[u8], distance: usize) -> bool {
    false_starts * needle.len() > (1 << 12) + 8 * distance
}

/// The offset of the first occurrence of `needle`.
#[inline(always)]
pub fn find(haystack: &[u8], needle: &[u8], case_matters: bool) -> Option<usize> {
    let Some((&first, rest)) = needle.split_first() else { return Some(0) };
    let starts = &haystack[..haystack.len().checked_sub(rest.len())?];
    let other = other_case(first, case_matters);
    let (mut from, mut false_starts) = (0, 0);
    while !is_wasteful(false_starts, needle, from) {
        let at = from + find_either(first, other, &starts[from..])?;
        if same(&haystack[at + 1..][..rest.len()], rest, case_matters) {
            return Some(at);
        }
        (from, false_starts) = (at + 1, false_starts + 1);
    }
    search_long(haystack, needle, case_matters, memchr::memmem::find)
}

/// On short text, a vector search spends longer setting up than searching.
#[inline(always)]
fn find_either(one: u8, other: u8, text: &[u8]) -> Option<usize> {
    const LOW_BITS: u64 = 0x0101_0101_0101_0101;
    if text.len() > 64 {
        return memchr::memchr2(one, other, text);
    }
    let (words, tail) = text.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let matches = |byte: u8| {
            let difference = u64::from_le_bytes(*word) ^ (LOW_BITS * u64::from(byte));
            difference.wrapping_sub(LOW_BITS) & !difference & (LOW_BITS << 7)
        };
        if let found @ 1.. = matches(one) | matches(other) {
            return Some(index * 8 + found.trailing_zeros() as usize / 8);
        }
    }
    tail.iter().position(|byte| *byte == one || *byte == other).map(|at| words.len() * 8 + at)
}

/// The offset of the last occurrence of `needle`.
pub fn rfind(haystack: &[u8], needle: &[u8], case_matters: bool) -> Option<usize> {
    let Some((&first, rest)) = needle.split_first() else { return Some(haystack.len()) };
    let starts = &haystack[..haystack.len().checked_sub(rest.len())?];
    for (false_starts, at) in
        memchr::memrchr2_iter(first, other_case(first, case_matters), starts).enumerate()
    {
        if same(&haystack[at + 1..][..rest.len()], rest, case_matters) {
            return Some(at);
        }
        if is_wasteful(false_starts, needle, starts.len() - at) {
            return search_long(haystack, needle, case_matters, memchr::memmem::rfind);
        }
    }
    None
}

#[inline]
fn other_case(byte: u8, case_matters: bool) -> u8 {
    if !case_matters && byte.is_ascii_alphabetic() { byte ^ 0x20 } else { byte }
}

#[inline]
fn same(left: &[u8], right: &[u8], case_matters: bool) -> bool {
    if case_matters { left.iter().eq(right) } else { eq_ignore_case(left, right) }
}

#[cold]
fn search_long(
    haystack: &[u8],
    needle: &[u8],
    case_matters: bool,
    search: fn(&[u8], &[u8]) -> Option<usize>,
) -> Option<usize> {
    if case_matters || !needle.iter().any(u8::is_ascii_alphabetic) {
        search(haystack, needle)
    } else {
        search(&haystack.to_ascii_lowercase(), &needle.to_ascii_lowercase())
    }
}
