//! An allocator that notices when a freed value is used, counts bytes, and can stand in for the profiler's timer.
//!
//! A count that is one too low frees a value early, and most programs get away with it: the bytes are still
//! there. So freed blocks are overwritten and held back for a while. Reading one then gives nonsense, and
//! changing its count shows when the block is let go.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::{Cell, RefCell};

use mimalloc::MiMalloc;

const LARGEST: usize = 512;
const HELD: usize = 2048;
static FILLING: [u8; LARGEST] = [0x11; LARGEST];

type Block = (*mut u8, Layout);

thread_local! {
    static IS_ON: Cell<bool> = const { Cell::new(false) };
    static BLOCKS: RefCell<[Option<Block>; HELD]> = const { RefCell::new([None; HELD]) };
    static NEXT: Cell<usize> = const { Cell::new(0) };
    static INTERRUPTING_SIZE: Cell<usize> = const { Cell::new(usize::MAX) };
    static ALLOCATED: Cell<usize> = const { Cell::new(0) };
    static DAMAGED: Cell<usize> = const { Cell::new(0) };
}

pub struct Watchful;

// SAFETY: every block comes from mimalloc and goes back to it once, with its own layout.
unsafe impl GlobalAlloc for Watchful {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        if layout.size() >= INTERRUPTING_SIZE.get() {
            // SAFETY: the profiler handles it, and by default it is ignored.
            unsafe { libc::raise(stampede_profile::SAMPLING_SIGNAL) };
        }
        // SAFETY: passed on to the caller.
        unsafe { MiMalloc.alloc(layout) }
    }

    /// The old block goes through `dealloc`. Growing a value is not a copy of it, and is not counted.
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: passed on to the caller. Both blocks hold the bytes that are copied.
        unsafe {
            let moved = MiMalloc.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(new_size));
                self.dealloc(block, layout);
            }
            moved
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if !IS_ON.get() || layout.size() > LARGEST {
            // SAFETY: passed on to the caller.
            return unsafe { MiMalloc.dealloc(block, layout) };
        }
        // SAFETY: the block is ours now, and has this size.
        unsafe { block.copy_from_nonoverlapping(FILLING.as_ptr(), layout.size()) };
        replace_oldest(Some((block, layout)));
    }
}

fn replace_oldest(newest: Option<Block>) {
    let position = NEXT.replace((NEXT.get() + 1) % HELD);
    let Some((block, layout)) =
        BLOCKS.with_borrow_mut(|blocks| std::mem::replace(&mut blocks[position], newest))
    else {
        return;
    };
    // SAFETY: `dealloc` filled the block and kept it.
    unsafe {
        if std::slice::from_raw_parts(block, layout.size()) != &FILLING[..layout.size()] {
            DAMAGED.set(DAMAGED.get() + 1);
        }
        MiMalloc.dealloc(block, layout);
    }
}

/// Runs `work`, and also gives the number of blocks that this thread freed and that were then written to.
pub fn watch<T>(work: impl FnOnce() -> T) -> (T, usize) {
    stampede_value::keep_no_spare_blocks();
    IS_ON.set(true);
    let result = work();
    IS_ON.set(false);
    (0..HELD).for_each(|_| replace_oldest(None));
    (result, DAMAGED.take())
}

/// In all the new blocks that this thread has asked for.
pub fn bytes_allocated() -> usize {
    ALLOCATED.get()
}

/// Runs `work`, during which this thread is sampled inside each allocation of at least `size` bytes.
pub fn interrupt_from<T>(size: usize, work: impl FnOnce() -> T) -> T {
    INTERRUPTING_SIZE.set(size);
    let result = work();
    INTERRUPTING_SIZE.set(usize::MAX);
    result
}

#[test]
fn a_write_to_a_freed_block_is_noticed() {
    let layout = Layout::new::<[u32; 4]>();
    // SAFETY: the quarantine keeps the block until `watch` ends.
    let use_after_freeing = || unsafe {
        let block = Watchful.alloc(layout);
        Watchful.dealloc(block, layout);
        block.write_volatile(0);
    };
    assert_eq!(watch(use_after_freeing).1, 1);
    assert_eq!(watch(|| drop(vec![0u8; 16])).1, 0);
}
