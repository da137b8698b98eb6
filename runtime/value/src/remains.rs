//! Frees very large values a piece at a time.
//!
//! One drop may do [`AT_ONCE`] steps, a step being an item released or a block given back. What it has not reached
//! by then becomes *remains*, which the engine frees between tasks. Steps are counted as they are taken, because a
//! value's size says little: `{huge}` is one step if something else holds `huge`, and must let go of it at once, or
//! the next change to `huge` would copy it. Small lists and maps never come here.
//!
//! Remains cannot pile up under a task that keeps making and dropping large values, since whoever takes memory from
//! the allocator first frees about as much of them. So an allocation may lower the count of a live value. It cannot
//! free one: nothing refers to remains.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

use crate::{Value, blocks};

const AT_ONCE: usize = 16 << 10;
/// The least that a step frees in the end.
const BYTES_A_STEP: usize = size_of::<Value>();
/// Fewer steps are not worth finding one's place for.
const LEAST_PAYMENT: usize = 256;
/// How many items are released between two looks at the meter.
pub(crate) const STRIDE: usize = 32;

/// The drop that is under way.
#[derive(Clone, Copy)]
struct Meter {
    steps: usize,
    items_released: usize,
    blocks_at_first: usize,
    remains_at_first: usize,
}

// None has a destructor, so values can still be freed while their thread ends.
thread_local! {
    static IS_SLICING: Cell<bool> = const { Cell::new(false) };
    static METER: Cell<Option<Meter>> = const { Cell::new(None) };
    /// Last references, of which the next to free is on top.
    static REMAINS: RefCell<ManuallyDrop<Vec<Value>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
    static COUNT: Cell<usize> = const { Cell::new(0) };
    static ALLOCATED: Cell<u64> = const { Cell::new(0) };
    /// Steps that allocations have yet to take.
    static OWED: Cell<usize> = const { Cell::new(0) };
}

/// Whether drops on this thread may leave remains. Whoever allows that must see to [`free_some`]. Gives the old
/// setting.
pub fn allow(is_allowed: bool) -> bool {
    IS_SLICING.replace(is_allowed)
}

#[inline]
pub fn exist() -> bool {
    COUNT.get() > 0
}

/// About how many bytes this thread's values have ever taken from the allocator.
#[inline]
pub fn bytes_allocated() -> u64 {
    ALLOCATED.get()
}

/// Takes about that many steps, or all that are left.
pub fn free_some(steps: usize) {
    if METER.get().is_some() {
        return;
    }
    let mut meter = Meter { steps, ..Meter::start() };
    while !meter.is_spent()
        && let Some(value) = REMAINS.with_borrow_mut(|remains| remains.pop())
    {
        COUNT.set(COUNT.get() - 1);
        meter = Meter { remains_at_first: COUNT.get(), ..meter }.run(|| value.release());
        meter.items_released += 1;
    }
    if !exist() {
        OWED.set(0);
        REMAINS.with_borrow_mut(|remains| remains.shrink_to(STRIDE));
    }
}

pub fn free_all() {
    free_some(usize::MAX);
}

/// Counts all that `drops` frees as one drop.
#[inline]
pub fn as_one_drop(drops: impl FnOnce()) {
    if METER.get().is_some() || !IS_SLICING.get() {
        return drops();
    }
    Meter::start().run(drops);
}

impl Meter {
    #[inline]
    fn start() -> Meter {
        Meter {
            steps: AT_ONCE,
            items_released: 0,
            blocks_at_first: blocks::held(),
            remains_at_first: COUNT.get(),
        }
    }

    #[inline]
    fn is_spent(&self) -> bool {
        self.items_released + self.blocks_at_first.saturating_sub(blocks::held()) >= self.steps
    }

    #[inline]
    fn run(self, drops: impl FnOnce()) -> Meter {
        METER.set(Some(self));
        drops();
        if COUNT.get() > self.remains_at_first {
            // They were left from the inside out, which is also the order to go on in.
            REMAINS.with_borrow_mut(|remains| remains[self.remains_at_first..].reverse());
        }
        METER.take().unwrap_or(self)
    }
}

/// Whether the drop that is under way may release that many more items. If not, the caller must [`leave`] its value.
#[inline]
pub(crate) fn may_release(items: usize) -> bool {
    let Some(meter) = METER.get() else { return true };
    METER.set(Some(Meter { items_released: meter.items_released + items, ..meter }));
    !meter.is_spent()
}

/// Dropping the value again must go on from where its freeing stopped.
#[cold]
pub(crate) fn leave(last_reference: Value) {
    REMAINS.with_borrow_mut(|remains| remains.push(last_reference));
    COUNT.set(COUNT.get() + 1);
}

/// Call it before taking memory from the allocator.
#[inline]
pub(crate) fn make_way(bytes: usize) {
    ALLOCATED.set(ALLOCATED.get() + bytes as u64);
    if exist() {
        pay(bytes);
    }
}

#[cold]
fn pay(bytes: usize) {
    OWED.set(OWED.get() + bytes / BYTES_A_STEP);
    if OWED.get() >= LEAST_PAYMENT && IS_SLICING.get() {
        free_some(OWED.take());
    }
}
