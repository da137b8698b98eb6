//! Memory for strings, lists and maps, with a few spare blocks of each small size kept close at hand.
//!
//! Most values die young, and reusing one's block is several times cheaper than a trip to the allocator.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error, realloc};
use std::cell::Cell;
use std::ptr::NonNull;

use crate::{remains, reserve};

/// Every size is a multiple of this.
const GRAIN: usize = 16;
const CLASSES: usize = 23;
const SPARES: usize = 64;

/// What a spare block starts with. Keeping the count here leaves nothing else to update when one is taken.
#[derive(Clone, Copy)]
struct Spare {
    next: Option<NonNull<Spare>>,
    /// Of this block and those after it.
    count: usize,
}

thread_local! {
    static BY_SIZE: [Cell<Option<NonNull<Spare>>>; CLASSES] = const { [const { Cell::new(None) }; CLASSES] };
    /// The blocks that the allocator has given this thread, spare ones included.
    static HELD: Cell<usize> = const { Cell::new(0) };
    static MOST_SPARES: Cell<usize> = const { Cell::new(SPARES) };
}

#[inline(always)]
fn count_of(spares: &Cell<Option<NonNull<Spare>>>) -> usize {
    // SAFETY: `free` wrote it.
    spares.get().map_or(0, |first| unsafe { first.as_ref().count })
}

#[inline(always)]
fn take(spares: &Cell<Option<NonNull<Spare>>>) -> Option<NonNull<u8>> {
    let first = spares.get()?;
    // SAFETY: `free` wrote it.
    spares.set(unsafe { first.as_ref().next });
    Some(first.cast())
}

/// How many strings, lists and maps this thread has on the heap.
pub fn live_heap_values() -> usize {
    HELD.get().wrapping_sub(BY_SIZE.with(|by_size| by_size.iter().map(count_of).sum()))
}

/// The blocks that the allocator has given this thread, spare ones included.
#[inline]
pub(crate) fn held() -> usize {
    HELD.get()
}

/// From now on this thread frees every block at once, so that a memory checker sees it.
pub fn keep_no_spare_blocks() {
    MOST_SPARES.set(0);
    for class in 0..CLASSES {
        while let Some(block) = BY_SIZE.with(|by_size| take(&by_size[class])) {
            // SAFETY: it is of this class's size, and nothing else uses it.
            unsafe { give_back(block, class * GRAIN) };
        }
    }
}

/// Whether a value that shrinks to `used` bytes may keep its block of `size`. Limits count only what is used.
#[inline(always)]
pub(crate) fn is_worth_keeping(size: usize, used: usize) -> bool {
    size <= 4 * used + 4 * GRAIN
}

/// The room for a copy of `length` items that must take `needed`. A long one that grows is likely to grow again, and
/// would then be moved at once.
#[inline(always)]
pub(crate) fn room_for_copy(length: usize, needed: usize) -> usize {
    const LONG: std::ops::Range<usize> = 1 << 16..1 << 30;
    if LONG.contains(&needed) && needed > length { needed + needed / 16 } else { needed }
}

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, 8).expect("lengths are bounded by 32 bits")
}

/// `size` must be a positive multiple of 16.
#[inline(always)]
pub(crate) fn allocate(size: usize) -> NonNull<u8> {
    BY_SIZE.with(|by_size| take(by_size.get(size / GRAIN)?)).unwrap_or_else(|| allocate_new(size))
}

#[inline(never)]
fn allocate_new(size: usize) -> NonNull<u8> {
    remains::make_way(size);
    HELD.set(HELD.get().wrapping_add(1));
    if size >= reserve::LEAST_BYTES
        && let Some(block) = reserve::take(size)
    {
        return block;
    }
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc(layout(size)) }).unwrap_or_else(|| handle_alloc_error(layout(size)))
}

/// # Safety
/// As for [`free`].
#[inline(never)]
unsafe fn give_back(block: NonNull<u8>, size: usize) {
    HELD.set(HELD.get().wrapping_sub(1));
    // SAFETY: passed on to the caller.
    unsafe { dealloc(block.as_ptr(), layout(size)) }
}

/// # Safety
/// The block must have come from this module with this size, and must not be used again.
#[inline(always)]
pub(crate) unsafe fn free(block: NonNull<u8>, size: usize) {
    const { assert!(size_of::<Spare>() <= GRAIN) };
    BY_SIZE.with(|by_size| match by_size.get(size / GRAIN).map(|spares| (spares, count_of(spares))) {
        Some((spares, count)) if count < MOST_SPARES.get() => {
            let spare = Spare { next: spares.replace(Some(block.cast())), count: count + 1 };
            // SAFETY: the block is ours, and is large enough.
            unsafe { block.cast().write(spare) };
        }
        // SAFETY: passed on to the caller.
        _ => unsafe { give_back(block, size) },
    });
}

/// # Safety
/// As for [`free`]. `new_size` must be the larger.
pub(crate) unsafe fn grow(block: NonNull<u8>, size: usize, new_size: usize) -> NonNull<u8> {
    // SAFETY: passed on to the caller.
    unsafe {
        if size / GRAIN >= CLASSES {
            remains::make_way(new_size - size);
            let moved = realloc(block.as_ptr(), layout(size), layout(new_size).size());
            return NonNull::new(moved).unwrap_or_else(|| handle_alloc_error(layout(new_size)));
        }
        let moved = allocate(new_size);
        moved.copy_from_nonoverlapping(block, size);
        free(block, size);
        moved
    }
}
