//! Searching short text sixteen places at a time. `memchr` has no search that ignores case.

use std::arch::x86_64::{
    __m128i, _mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_or_si128, _mm_set_epi64x, _mm_set1_epi8,
};

use crate::text::short_word;

pub(crate) const LANES: usize = 16;
/// The most places to try, times the bytes that each try may compare. It keeps a search from being quadratic.
pub(crate) const LONGEST_SEARCH: usize = 1 << 14;

/// A bit for each of the bytes that is one of the two.
#[inline(always)]
fn matches_in(bytes: __m128i, [one, other]: [u8; 2]) -> u32 {
    // SAFETY: every x86-64 processor has SSE2.
    unsafe {
        let equal = |byte: u8| _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8));
        _mm_movemask_epi8(_mm_or_si128(equal(one), equal(other))) as u32
    }
}

/// The same for the sixteen bytes from `at` on.
#[inline(always)]
fn matches(text: &[u8], at: usize, either: [u8; 2]) -> u32 {
    let chunk = &text[at..][..LANES];
    // SAFETY: the chunk is as long as the load.
    matches_in(unsafe { _mm_loadu_si128(chunk.as_ptr().cast()) }, either)
}

/// The same for a text of fewer than sixteen.
#[inline(always)]
pub(crate) fn matches_in_short(text: &[u8], either: [u8; 2]) -> u32 {
    // SAFETY: every x86-64 processor has SSE2.
    let in_words = |low: i64, high: i64| matches_in(unsafe { _mm_set_epi64x(high, low) }, either);
    match text.first_chunk().zip(text.last_chunk()) {
        Some((first, last)) => {
            let found = in_words(i64::from_le_bytes(*first), i64::from_le_bytes(*last));
            found & 0xFF | found >> 8 << (text.len() - 8)
        }
        None => in_words(short_word(text).cast_signed(), 0) & ((1 << text.len()) - 1),
    }
}

/// The lowest bit of `candidates` at which `is_at` agrees.
#[inline(always)]
pub(crate) fn first_of(mut candidates: u32, is_at: impl Fn(usize) -> bool) -> Option<usize> {
    while candidates != 0 {
        let offset = candidates.trailing_zeros() as usize;
        if is_at(offset) {
            return Some(offset);
        }
        candidates &= candidates - 1;
    }
    None
}

/// The first offset at which `starts` has one of `first`, `ends` has one of `last`, and `is_at` agrees.
/// The two texts must be of one length, of at least [`LANES`].
#[inline(always)]
pub(crate) fn find(
    starts: &[u8],
    first: [u8; 2],
    ends: &[u8],
    last: [u8; 2],
    is_at: impl Fn(usize) -> bool,
) -> Option<usize> {
    let mut tried = 0;
    while tried < starts.len() {
        // The last chunk overlaps the one before.
        let at = tried.min(starts.len() - LANES);
        let candidates = (matches(starts, at, first) & matches(ends, at, last)) >> (tried - at);
        if let Some(offset) = first_of(candidates, |offset| is_at(tried + offset)) {
            return Some(tried + offset);
        }
        tried += LANES;
    }
    None
}
