//! Frees nested values on a bounded stack.
//!
//! Freeing a container frees what it holds first, in order, which decides the order of `recycle` verbs. That
//! recursion is counted, and a container that lies too deep goes on a work list instead, with its last
//! reference. The outermost container empties the list before it returns. Small lists are not counted at
//! all: their size bounds their depth, except through a waif, which is why no waif is freed inside another
//! counted container. How much is freed at once is the business of [`remains`].

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

use crate::{Value, remains};

const DEEPEST: u32 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum WorkList {
    Empty,
    Waiting,
    BeingEmptied,
}

// None has a destructor, so values can still be freed while their thread ends.
thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    static STATE: Cell<WorkList> = const { Cell::new(WorkList::Empty) };
    static POSTPONED: RefCell<ManuallyDrop<Vec<Value>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

#[inline]
pub(crate) fn is_too_deep() -> bool {
    DEPTH.get() >= DEEPEST
}

#[inline]
pub(crate) fn is_under_way() -> bool {
    DEPTH.get() > 0
}

/// Only while freeing [`is_under_way`].
#[cold]
pub(crate) fn postpone(last_reference: Value) {
    POSTPONED.with_borrow_mut(|postponed| postponed.push(last_reference));
    if STATE.get() == WorkList::Empty {
        STATE.set(WorkList::Waiting);
    }
}

/// Runs `free_contents` one level deeper.
#[inline]
pub(crate) fn descend(free_contents: impl FnOnce()) {
    let depth = DEPTH.get();
    DEPTH.set(depth + 1);
    free_contents();
    DEPTH.set(depth);
    if depth == 0 && STATE.get() == WorkList::Waiting {
        free_postponed();
    }
}

#[cold]
fn free_postponed() {
    STATE.set(WorkList::BeingEmptied);
    remains::as_one_drop(|| {
        while let Some(value) = POSTPONED.with_borrow_mut(|postponed| postponed.pop()) {
            if remains::may_release(1) { value.release() } else { remains::leave(value) }
        }
    });
    POSTPONED.with_borrow_mut(|postponed| postponed.shrink_to_fit());
    STATE.set(WorkList::Empty);
}
