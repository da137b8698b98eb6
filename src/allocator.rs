//! When mimalloc hands freed memory back to the system.

use std::ffi::{c_int, c_long};

use mimalloc as _;

/// `mi_option_purge_delay`, which the crate does not name.
const PURGE_DELAY: c_int = 15;
/// Work comes in bursts, and faulting their pages in again can cost as much as the work.
const KEEP_MILLISECONDS: c_long = 10_000;

unsafe extern "C" {
    fn mi_collect(force: bool);
    fn mi_option_set_default(option: c_int, value: c_long);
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
