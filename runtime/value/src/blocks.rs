//! Memory for strings, lists and maps, with a few spare blocks of each small size kept close at hand.
//!
//! Most values die young, and reusing one's block is several times cheaper than a trip to the allocator.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error, realloc};
use std::cell::Cell;
use std::ptr::NonNull;

/// Every size is a multiple of this.
const GRAIN: usize = 16;
const CLASSES: usize = 23;
const SPARES: usize = 64;

struct Spares {
    /// Each spare block starts with the address of the next.
    first: Cell<*mut u8>,
    count: Cell<usize>,
}

thread_local! {
    static BY_SIZE: [Spares; CLASSES] =
        const { [const { Spares { first: Cell::new(std::ptr::null_mut()), count: Cell::new(0) } }; CLASSES] };
    static LIVE: Cell<usize> = const { Cell::new(0) };
}

/// How many strings, lists and maps this thread has on the heap.
pub fn live_heap_values() -> usize {
    LIVE.get()
}

/// From now on this thread frees every block at once, so that a memory checker sees it.
pub fn keep_no_spare_blocks() {
    BY_SIZE.with(|by_size| {
        for (class, spares) in by_size.iter().enumerate() {
            while let Some(block) = NonNull::new(spares.first.get()) {
                // SAFETY: `free` stored the link, in a block of this class's size that nothing else uses.
                unsafe {
                    spares.first.set(block.cast::<*mut u8>().read());
                    dealloc(block.as_ptr(), layout(class * GRAIN));
                }
            }
            // A list that is empty and counts as full gives nothing and takes nothing.
            spares.count.set(SPARES);
        }
    });
}

#[inline(always)]
pub(crate) fn count_live(change: isize) {
    LIVE.set(LIVE.get().wrapping_add_signed(change));
}

/// Whether a value that shrinks to `used` bytes may keep its block of `size`. Limits count only what is used.
#[inline(always)]
pub(crate) fn is_worth_keeping(size: usize, used: usize) -> bool {
    size <= 4 * used + 4 * GRAIN
}

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, 8).expect("lengths are bounded by 32 bits")
}

/// `size` must be a positive multiple of 16.
#[inline(always)]
pub(crate) fn allocate(size: usize) -> NonNull<u8> {
    count_live(1);
    let spare = BY_SIZE.with(|by_size| {
        let spares = by_size.get(size / GRAIN)?;
        let block = NonNull::new(spares.first.get())?;
        // SAFETY: `free` stored the link.
        spares.first.set(unsafe { block.cast::<*mut u8>().read() });
        spares.count.set(spares.count.get() - 1);
        Some(block)
    });
    spare.unwrap_or_else(|| allocate_new(size))
}

#[inline(never)]
fn allocate_new(size: usize) -> NonNull<u8> {
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc(layout(size)) }).unwrap_or_else(|| handle_alloc_error(layout(size)))
}

/// # Safety
/// The block must have come from this module with this size, and must not be used again.
#[inline(always)]
pub(crate) unsafe fn free(block: NonNull<u8>, size: usize) {
    count_live(-1);
    BY_SIZE.with(|by_size| match by_size.get(size / GRAIN).filter(|spares| spares.count.get() != SPARES) {
        Some(spares) => {
            // SAFETY: the block is ours, and is large enough for the link.
            unsafe { block.cast::<*mut u8>().write(spares.first.replace(block.as_ptr())) };
            spares.count.set(spares.count.get() + 1);
        }
        // SAFETY: passed on to the caller.
        None => unsafe { dealloc(block.as_ptr(), layout(size)) },
    });
}

/// # Safety
/// As for [`free`]. `new_size` must be the larger.
pub(crate) unsafe fn grow(block: NonNull<u8>, size: usize, new_size: usize) -> NonNull<u8> {
    // SAFETY: passed on to the caller.
    unsafe {
        if size / GRAIN >= CLASSES {
            let moved = realloc(block.as_ptr(), layout(size), layout(new_size).size());
            return NonNull::new(moved).unwrap_or_else(|| handle_alloc_error(layout(new_size)));
        }
        let moved = allocate(new_size);
        moved.copy_from_nonoverlapping(block, size);
        free(block, size);
        moved
    }
}
