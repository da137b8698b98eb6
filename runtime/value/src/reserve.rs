//! Memory that is kept ready for copies of very large strings and lists.
//!
//! The first touch of fresh memory can cost several times what the copy does, above all in a virtual machine. A copy
//! must be made at once, but the memory for it can be touched beforehand, a little at a time.

use std::alloc::{Layout, handle_alloc_error, realloc};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// No smaller block is worth it.
pub const LEAST_BYTES: usize = 2 << 20;
const WORD: usize = size_of::<u64>();
const STEP_WORDS: usize = 32 << 10;

thread_local! {
    /// A block's length is how much of it has been touched.
    static BLOCKS: RefCell<Vec<Vec<u64>>> = const { RefCell::new(Vec::new()) };
}

/// The allocator can shrink a block by so much where it lies.
fn suits(block: &Vec<u64>, bytes: usize) -> bool {
    (bytes..bytes + bytes / 2).contains(&(block.capacity() * WORD))
}

/// Does a bounded part of having one block ready for each of these sizes, and no other. False if that is so already.
pub fn stock(sizes: impl Iterator<Item = usize>) -> bool {
    BLOCKS.with_borrow_mut(|blocks| {
        let mut old = std::mem::take(blocks);
        blocks.extend(sizes.filter_map(|bytes| {
            // A value that grows gets room to spare with its copy.
            let found = old.iter().position(|block| suits(block, bytes + bytes / 8));
            found.map(|index| old.swap_remove(index)).or_else(|| {
                let mut block = Vec::new();
                block.try_reserve_exact((bytes + bytes / 4) / WORD).ok().map(|()| block)
            })
        }));
        let unready = blocks.iter_mut().find(|block| block.len() < block.capacity());
        unready.map(|block| block.resize(block.capacity().min(block.len() + STEP_WORDS), u64::MAX)).is_some()
    })
}

/// A block of exactly this size, aligned for a word, as if the allocator had given it.
#[cold]
pub(crate) fn take(bytes: usize) -> Option<NonNull<u8>> {
    let take_suitable = |blocks: &RefCell<Vec<Vec<u64>>>| {
        let mut blocks = blocks.borrow_mut();
        blocks.iter().position(|block| suits(block, bytes)).map(|index| blocks.swap_remove(index))
    };
    let mut block = ManuallyDrop::new(BLOCKS.try_with(take_suitable).ok()??);
    let layout = Layout::array::<u64>(block.capacity()).expect("it has been allocated");
    // SAFETY: that is a vector's layout, nothing else has the block, and the new size is positive and no larger.
    let shrunk = unsafe { realloc(block.as_mut_ptr().cast(), layout, bytes) };
    Some(NonNull::new(shrunk).unwrap_or_else(|| handle_alloc_error(layout)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{List, Value};

    #[test]
    fn a_copy_takes_the_block_that_was_made_ready_for_it() {
        let count = || BLOCKS.with_borrow(Vec::len);
        let original = List::from_fn(LEAST_BYTES / 8, |index| Value::Int(index as i64));
        let sizes = [LEAST_BYTES * 8, size_of_val(&original[..])];
        while stock(sizes.into_iter()) {}
        assert_eq!(count(), 2);
        let mut copy = original.clone();
        copy.push(Value::ZERO);
        assert_eq!(count(), 1);
        assert!(copy[..original.len()] == original[..]);
        assert!(!stock(std::iter::empty()) && count() == 0);
    }
}
