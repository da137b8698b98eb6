//! An allocator that notices when a freed value is used.
//!
//! A count that is one too low frees a value early, and most programs get away with it: the bytes are still
//! there. So freed blocks are overwritten and held back for a while. Reading one then gives nonsense, and
//! changing its count shows when the block is let go. A release build reuses most small blocks without freeing
//! them, so this sees more in a debug build.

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
    static DAMAGED: Cell<usize> = const { Cell::new(0) };
}

pub struct Quarantine;

// SAFETY: every block comes from mimalloc and goes back to it once, with its own layout.
unsafe impl GlobalAlloc for Quarantine {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: passed on to the caller.
        unsafe { MiMalloc.alloc(layout) }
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
    IS_ON.set(true);
    let result = work();
    IS_ON.set(false);
    (0..HELD).for_each(|_| replace_oldest(None));
    (result, DAMAGED.take())
}

#[test]
fn a_write_to_a_freed_block_is_noticed() {
    let layout = Layout::new::<[u32; 4]>();
    // SAFETY: the quarantine keeps the block until `watch` ends.
    let use_after_freeing = || unsafe {
        let block = Quarantine.alloc(layout);
        Quarantine.dealloc(block, layout);
        block.write_volatile(0);
    };
    assert_eq!(watch(use_after_freeing).1, 1);
    assert_eq!(watch(|| drop(vec![0u8; 16])).1, 0);
}
