//! The reference count at the start of every heap block.
//!
//! A count never wraps. A program with enough memory can make four billion references to one value, and a
//! count that came round to 1 would let that value be changed or freed under all the others. So a count that
//! reaches [`PINNED`] stays there, and its value is never freed. Raising a count needs no branch for this.
//! Lowering one needs only the comparison that it had anyway, made signed, because a pinned count is negative.
//! Machine code follows the same two rules.

use crate::layout::PINNED_COUNT_BIT;

const PINNED: u32 = 1 << PINNED_COUNT_BIT;

/// What `""`, `{}` and the strings of one byte start with. Their tables hold these references for ever.
pub(crate) const OF_CONSTANT: u32 = PINNED / 2;

/// # Safety
/// `count` must be that of a live block of this thread.
#[inline(always)]
pub(crate) unsafe fn raise(count: *mut u32) {
    // SAFETY: passed on to the caller.
    unsafe { *count = *count + 1 - (*count >> PINNED_COUNT_BIT) }
}

/// Gives up a reference and returns true, unless it is the last or the count is pinned.
///
/// # Safety
/// As for [`raise`], and the caller must own the reference.
#[inline(always)]
pub(crate) unsafe fn lower(count: *mut u32) -> bool {
    // SAFETY: passed on to the caller.
    unsafe {
        let is_shared = (*count).cast_signed() > 1;
        if is_shared {
            *count -= 1;
        }
        is_shared
    }
}

/// Gives up a reference. True if it was the last: the count is then still 1, and the caller must free the block.
///
/// # Safety
/// As for [`lower`].
#[inline(always)]
pub(crate) unsafe fn release(count: *mut u32) -> bool {
    // SAFETY: passed on to the caller.
    unsafe { !lower(count) && *count != PINNED }
}
