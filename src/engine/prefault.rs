//! Has another core ready the memory that a load is about to fill.
//!
//! Up to half of a large load is the kernel zeroing new pages, which can be done ahead.

use std::cell::OnceCell;
use std::ffi::c_void;
use std::hint::black_box;
use std::sync::mpsc::{SyncSender, sync_channel};

use rustix::mm::{Advice, madvise};

/// A few times what is allocated between two reports of progress.
const LEAD_BYTES: usize = 24 << 20;
/// Large enough that the allocator takes it from its untouched memory.
const PROBE_BYTES: usize = 1 << 20;
const HUGE_PAGE: usize = 2 << 20;

/// Its thread starts when there is first work for it, and ends when it is dropped.
#[derive(Default)]
pub struct Prefaulter(OnceCell<SyncSender<(usize, usize)>>);

/// If no thread can be started, the load is only slower.
fn start_thread() -> SyncSender<(usize, usize)> {
    let (sender, ranges) = sync_channel(1);
    let _ = std::thread::Builder::new().name("prefault".into()).spawn(move || {
        for (start, length) in ranges {
            // SAFETY: this advice changes no contents, and is refused for what is not mapped and writable.
            let _ = unsafe { madvise(start as *mut c_void, length, Advice::LinuxPopulateWrite) };
        }
    });
    sender
}

impl Prefaulter {
    /// Readies no more than half the size of the input that is left, so that none goes unused.
    pub fn advance(&self, unread_bytes: usize) {
        let length = LEAD_BYTES.min(unread_bytes / 2) / HUGE_PAGE * HUGE_PAGE;
        if length > 0 {
            let probe = black_box(Vec::<u8>::with_capacity(PROBE_BYTES));
            let frontier = probe.as_ptr() as usize;
            let _ = self.0.get_or_init(start_thread).try_send((frontier.next_multiple_of(HUGE_PAGE), length));
        }
    }
}
