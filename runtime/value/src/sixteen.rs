//! Searching short text sixteen places at a time. `memchr` has no search that ignores case.

use std::arch::x86_64::{
    __m128i, _mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_or_si128, _mm_set1_epi8,
};

pub(crate) const LANES: usize = 16;
/// The most places to try, times the bytes that each try may compare. It keeps a search from being quadratic.
pub(crate) const LONGEST_SEARCH: usize = 1 << 14;

/// A bit for each of the sixteen bytes from `at` on that is one of the two.
#[inline(always)]
fn matches(text: &[u8], at: usize, [one, other]: [u8; 2]) -> u32 {
    let chunk = &text[at..][..LANES];
    // SAFETY: every x86-64 processor has SSE2, and the chunk is as long as the load.
    unsafe {
        let bytes = _mm_loadu_si128(chunk.as_ptr().cast::<__m128i>());
        let equal = |byte: u8| _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8));
        _mm_movemask_epi8(_mm_or_si128(equal(one), equal(other))) as u32
    }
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
        let mut candidates = (matches(starts, at, first) & matches(ends, at, last)) >> (tried - at);
        while candidates != 0 {
            let offset = tried + candidates.trailing_zeros() as usize;
            if is_at(offset) {
                return Some(offset);
            }
            candidates &= candidates - 1;
        }
        tried += LANES;
    }
    None
}
