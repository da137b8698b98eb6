//! How mimalloc is asked for memory, and when it hands freed memory back to the system.

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::{c_int, c_long};

use mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the crate does not name.
const PURGE_DELAY: c_int = 15;
/// Work comes in bursts, and faulting their pages in again can cost as much as the work.
const KEEP_MILLISECONDS: c_long = 10_000;

unsafe extern "C" {
    fn mi_malloc(size: usize) -> *mut u8;
    fn mi_collect(force: bool);
    fn mi_option_set_default(option: c_int, value: c_long);
}

/// The crate asks for every block as an aligned one, which takes a slower path. Few blocks need it.
pub struct Allocator;

// SAFETY: every block is mimalloc's, and each is aligned for a word.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: passed on to the caller.
        unsafe {
            if layout.align() <= align_of::<usize>() {
                mi_malloc(layout.size())
            } else {
                MiMalloc.alloc(layout)
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: passed on to the caller.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: passed on to the caller.
        unsafe { MiMalloc.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: passed on to the caller.
        unsafe { MiMalloc.realloc(block, layout, size) }
    }
}

/// Call it before any thread is started.
pub fn keep_freed_memory_between_bursts() {
    // SAFETY: it stores one word, which mimalloc reads afresh whenever it frees pages.
    unsafe { mi_option_set_default(PURGE_DELAY, KEEP_MILLISECONDS) }
}

pub fn release_freed_memory() {
    // SAFETY: mimalloc allows this call at any time, on any thread.
    unsafe { mi_collect(true) }
}

/// Has the system provide `bytes` of memory now, which the allocator keeps for what is allocated next.
pub fn touch_ahead(bytes: usize) {
    const BLOCK_BYTES: usize = 16 << 20;
    let blocks: Vec<Vec<u8>> = (0..bytes / BLOCK_BYTES).map(|_| vec![1; BLOCK_BYTES]).collect();
    drop(std::hint::black_box(blocks));
}

/// For a process that will stay small. The kernel would otherwise fill out the huge pages that are still in use.
pub fn shrink_for_good() {
    let _ = rustix::thread::disable_transparent_huge_pages(true);
    release_freed_memory();
}
