//! Comparing and searching bytes, mostly without regard to ASCII case.

use std::cmp::Ordering;

#[cfg(target_arch = "x86_64")]
use crate::sixteen;

const LOW_BITS: u64 = 0x0101_0101_0101_0101;
/// The bit of each byte in which a capital differs from its small letter.
pub(crate) const CASE_BITS: u64 = 0x20 * LOW_BITS;

pub(crate) const HIGH_BITS: u64 = LOW_BITS << 7;

/// Sets the high bit of each byte whose other seven make at least `least`, and clears it in the rest.
#[inline(always)]
pub(crate) fn at_least(word: u64, least: u8) -> u64 {
    (word & !HIGH_BITS) + LOW_BITS * u64::from(0x80 - least)
}

/// Puts eight bytes in lower case at once.
#[inline(always)]
pub fn lowercase(word: u64) -> u64 {
    let capitals = at_least(word, b'A') & !at_least(word, b'Z' + 1) & !word & HIGH_BITS;
    word | capitals >> 2
}

/// Up to eight bytes, the first lowest, and then zeros.
#[inline(always)]
pub(crate) fn short_word(text: &[u8]) -> u64 {
    let at = |offset: usize, part: u32| u64::from(part) << (8 * offset);
    match (text.first_chunk(), text.last_chunk(), text.len()) {
        (Some(first), Some(last), length) => {
            at(0, u32::from_le_bytes(*first)) | at(length - 4, u32::from_le_bytes(*last))
        }
        (.., 0) => 0,
        (.., length) => [0, length / 2, length - 1].iter().fold(0, |word, &i| word | at(i, text[i].into())),
    }
}

/// The first eight bytes without their case, as a number that orders texts like [`cmp_ignore_case`] unless it
/// is the same for both.
#[inline]
pub fn folded_prefix(text: &[u8]) -> u64 {
    lowercase(text.first_chunk().map_or_else(|| short_word(text), |word| u64::from_le_bytes(*word)))
        .swap_bytes()
}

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
    (ends(left) ^ ends(right)) & !CASE_BITS != 0
}

#[inline]
fn eq_same_length(left: &[u8], right: &[u8]) -> bool {
    first_difference(left, right).is_none()
}

/// The first words of two equally long texts that differ in more than case, in lower case.
#[inline(always)]
fn first_difference(left: &[u8], right: &[u8]) -> Option<[u64; 2]> {
    let differing = |a: u64, b: u64| (a != b).then(|| [a, b].map(lowercase)).filter(|[a, b]| a != b);
    let compare = |a: &[u8; 8], b: &[u8; 8]| differing(u64::from_le_bytes(*a), u64::from_le_bytes(*b));
    let (Some(last), Some(other_last)) = (left.last_chunk(), right.last_chunk()) else {
        return differing(short_word(left), short_word(right));
    };
    let mut words = left.as_chunks().0.iter().zip(right.as_chunks().0);
    words.find_map(|(a, b)| compare(a, b)).or_else(|| compare(last, other_last))
}

#[inline]
pub fn cmp_ignore_case(left: &[u8], right: &[u8]) -> Ordering {
    let common = left.len().min(right.len());
    match first_difference(&left[..common], &right[..common]) {
        Some([a, b]) => a.swap_bytes().cmp(&b.swap_bytes()),
        None => left.len().cmp(&right.len()),
    }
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
    #[cfg(target_arch = "x86_64")]
    if let [.., last] = *rest
        && (sixteen::LANES..=sixteen::LONGEST_SEARCH / needle.len()).contains(&starts.len())
    {
        let is_at = |at: usize| same(&haystack[at..][..needle.len()], needle, case_matters);
        let cases = |byte| [byte, other_case(byte, case_matters)];
        return sixteen::find(starts, cases(first), &haystack[rest.len()..], cases(last), is_at);
    }
    let other = other_case(first, case_matters);
    #[cfg(target_arch = "x86_64")]
    if starts.len() < sixteen::LANES {
        let is_at =
            |at: usize| rest.is_empty() || same(&haystack[at..][..needle.len()], needle, case_matters);
        return sixteen::first_of(sixteen::matches_in_short(starts, [first, other]), is_at);
    }
    find_slowly(haystack, needle, [first, other], case_matters)
}

#[inline(never)]
fn find_slowly(haystack: &[u8], needle: &[u8], [first, other]: [u8; 2], case_matters: bool) -> Option<usize> {
    let (starts, rest) = (&haystack[..=haystack.len() - needle.len()], &needle[1..]);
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

/// The offset of the first of either byte. On short text, a vector search spends longer setting up than searching.
#[inline(always)]
pub fn find_either(one: u8, other: u8, text: &[u8]) -> Option<usize> {
    if text.len() > 64 {
        return memchr::memchr2(one, other, text);
    }
    #[cfg(target_arch = "x86_64")]
    return match text.len() {
        sixteen::LANES.. => sixteen::find(text, [one, other], text, [one, other], |_| true),
        _ => sixteen::first_of(sixteen::matches_in_short(text, [one, other]), |_| true),
    };
    #[cfg(not(target_arch = "x86_64"))]
    text.iter().position(|byte| *byte == one || *byte == other)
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
pub fn other_case(byte: u8, case_matters: bool) -> u8 {
    if !case_matters && byte.is_ascii_alphabetic() { byte ^ 0x20 } else { byte }
}

#[inline(always)]
pub fn same(left: &[u8], right: &[u8], case_matters: bool) -> bool {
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
