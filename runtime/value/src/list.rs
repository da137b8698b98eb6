//! Copy-on-write lists that keep spare capacity and always know their size in bytes.
//!
//! A long list that loses items near its start is *cut*: the later items stay where they are, and the header
//! moves up to them. Its `capacity` then counts from there and has [`CUT`] set, and the number of places that
//! the header has moved lies just before it.

use std::cell::UnsafeCell;
use std::ops::Range;
use std::ptr::NonNull;

use crate::{Value, blocks, count, freeing, layout, remains};

#[repr(C, align(8))]
pub(crate) struct Header {
    count: u32,
    pub(crate) len: u32,
    pub(crate) capacity: u32,
    /// The sum of the items' `bytes()`. Once it reaches `u32::MAX` it stays there.
    pub(crate) bytes: u32,
}

thread_local! {
    static EMPTY: UnsafeCell<Header> =
        const { UnsafeCell::new(Header { count: count::OF_CONSTANT, len: 0, capacity: 0, bytes: 0 }) };
}

/// A list or map this small cannot nest deeply enough to threaten the stack.
pub(crate) const SHALLOW_BYTES: usize = 2048;

/// The size of an item with no count to keep. Every heap value is larger.
const FLAT_BYTES: usize = 16;

const CUT: u32 = !layout::CAPACITY_BITS;
/// Moving fewer items costs less than cutting.
const SHORTEST_CUT: usize = 32;
/// A list that starts from `{}` is usually about to grow.
const FIRST_CAPACITY: usize = 4;

/// A MOO list. It reads as a slice, indexed from 0. Changing a shared list copies it first.
#[repr(transparent)]
pub struct List(NonNull<Header>);

#[inline(always)]
fn block_size(capacity: usize) -> usize {
    assert!(capacity < CUT as usize, "a list of two billion items");
    size_of::<Header>() + capacity * size_of::<Value>()
}

/// About double, in a block of 5 × 2ⁿ bytes. The allocator aligns blocks of 2ⁿ bytes alike, so the items of a
/// table's column would all compete for a few lines of the processor's cache.
fn grown_capacity(length: usize) -> usize {
    5 * (length * 3 / 10 + 2).next_power_of_two() - 1
}

/// # Safety
/// `target` must have room, and if `is_flat` no item may have a count.
#[inline(always)]
unsafe fn clone_to(items: &[Value], target: *mut Value, is_flat: bool) {
    const SHORTEST_BULK_COPY: usize = 8;
    // SAFETY: passed on to the caller.
    unsafe {
        if is_flat && items.len() >= SHORTEST_BULK_COPY {
            return target.copy_from_nonoverlapping(items.as_ptr(), items.len());
        }
        for (at, item) in items.iter().enumerate() {
            item.clone().write(target.add(at));
        }
    }
}

impl List {
    #[inline]
    pub fn new() -> List {
        let header = EMPTY.with(UnsafeCell::get);
        // SAFETY: a `List` cannot leave the thread that owns this header.
        unsafe {
            count::raise(&raw mut (*header).count);
            List(NonNull::new_unchecked(header))
        }
    }

    #[inline(always)]
    pub fn with_capacity(capacity: usize) -> List {
        List::unfilled(capacity, 0, 0)
    }

    /// Its `len` items must be written before any other use. Setting the header in one go spares reading it back.
    #[inline(always)]
    fn unfilled(capacity: usize, len: usize, bytes: usize) -> List {
        let header = blocks::allocate(block_size(capacity)).cast::<Header>();
        let bytes = bytes.min(u32::MAX as usize) as u32;
        // SAFETY: the block is new, and starts with room for the header.
        unsafe {
            header.write(Header { count: 1, len: len as u32, capacity: capacity as u32, bytes });
            List(header)
        }
    }

    #[inline]
    pub fn from_slice(items: &[Value]) -> List {
        List::from_fn(
            items.len(),
            #[inline(always)]
            |at| items[at].clone(),
        )
    }

    /// # Safety
    /// Before any other use, the caller must write `length` items whose sizes add up to `item_bytes`.
    #[inline(always)]
    pub unsafe fn uninitialized(length: usize, item_bytes: usize) -> List {
        List::unfilled(length, length, item_bytes)
    }

    /// Should `item` panic, the earlier ones are leaked.
    #[inline(always)]
    pub fn from_fn(length: usize, mut item: impl FnMut(usize) -> Value) -> List {
        if length == 0 {
            return List::new();
        }
        let mut list = List::with_capacity(length);
        let mut bytes = 0;
        for at in 0..length {
            let item = item(at);
            bytes += item.bytes();
            // SAFETY: the list is new, and has room for them all.
            unsafe { item.write(list.items().add(at)) };
        }
        list.account(length, bytes, 0);
        list
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the block lives as long as any reference to it.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn items(&self) -> *mut Value {
        // SAFETY: the items follow the header in the same block.
        unsafe { self.0.as_ptr().add(1).cast() }
    }

    #[inline(always)]
    fn capacity(&self) -> usize {
        (self.header().capacity & !CUT) as usize
    }

    /// How many places the header lies from the start of the block.
    #[inline(always)]
    fn places_cut(&self) -> usize {
        // SAFETY: `close_gap` wrote it there.
        if self.header().capacity & CUT == 0 { 0 } else { unsafe { self.0.cast::<usize>().sub(1).read() } }
    }

    #[inline]
    pub fn ref_count(&self) -> u32 {
        self.header().count
    }

    #[inline]
    pub fn ptr_eq(&self, other: &List) -> bool {
        self.0 == other.0
    }

    /// Identifies the block while it lives.
    pub fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }

    /// The sum of the items' [`Value::bytes`].
    #[inline]
    pub fn item_bytes(&self) -> usize {
        self.header().bytes as usize
    }

    #[inline]
    pub(crate) fn content_bytes(&self) -> usize {
        16 + self.item_bytes()
    }

    /// Whether all the items are integers, objects, errors or booleans.
    #[inline]
    pub fn is_flat(&self) -> bool {
        self.item_bytes() == FLAT_BYTES * self.len()
    }

    /// Whether no item can hold other values.
    #[inline]
    pub fn is_shallow(&self) -> bool {
        // Those that can have the tags above a string's, which this carries into a bit that no tag has.
        const CARRY: u64 = 2 * layout::HEAP_BIT;
        self.iter().fold(0, |bits, item| bits | (item.tag() + (CARRY - layout::STR - 1))) < CARRY
    }

    /// Records a change to an unshared list.
    #[inline(always)]
    fn account(&mut self, len: usize, added: usize, removed: usize) {
        // SAFETY: callers have made the list unshared.
        let header = unsafe { self.0.as_mut() };
        header.len = len as u32;
        if header.bytes != u32::MAX {
            header.bytes = (header.bytes as usize + added - removed).min(u32::MAX as usize) as u32;
        }
    }

    /// Makes the list unshared, with room for `extra` more items. Panics if no list can be that long.
    #[inline]
    pub fn reserve(&mut self, extra: usize) {
        let needed = self.len().saturating_add(extra);
        if self.ref_count() != 1 || needed > self.capacity() {
            self.make_room(needed);
        }
    }

    #[inline(never)]
    fn make_room(&mut self, needed: usize) {
        if self.ref_count() != 1 {
            let capacity = if self.is_empty() {
                needed.max(FIRST_CAPACITY)
            } else {
                blocks::room_for_copy(self.len(), needed)
            };
            let copy = List::unfilled(capacity, self.len(), self.item_bytes());
            // SAFETY: the copy is new and at least as long.
            unsafe { clone_to(self, copy.items(), self.is_flat()) };
            *self = copy;
            return;
        }
        let (cut, capacity) =
            (self.places_cut(), grown_capacity(self.len()).min(CUT as usize - 1).max(needed));
        if cut > 0 {
            let whole = cut + self.capacity();
            // SAFETY: the list is unshared, and moves back to the start of its own block.
            unsafe {
                let start = self.0.sub(cut);
                start.copy_from(self.0, 1 + self.len());
                self.0 = start;
                self.0.as_mut().capacity = whole as u32;
            }
            if whole >= capacity.min(needed + needed / 4) {
                return;
            }
        }
        let (old, new) = (block_size(self.capacity()), block_size(capacity));
        // SAFETY: being unshared, it is a heap block of the old size.
        unsafe {
            self.0 = blocks::grow(self.0.cast(), old, new).cast();
            self.0.as_mut().capacity = capacity as u32;
        }
    }

    /// # Safety
    /// The list must be unshared and have room, and `bytes` must be the items' total.
    #[inline(always)]
    unsafe fn append_clones(&mut self, items: &[Value], bytes: usize) {
        // SAFETY: passed on to the caller.
        unsafe { clone_to(items, self.items().add(self.len()), bytes == FLAT_BYTES * items.len()) };
        self.account(self.len() + items.len(), bytes, 0);
    }

    #[inline(always)]
    pub fn push(&mut self, item: Value) {
        self.reserve(1);
        let (len, bytes) = (self.len(), item.bytes());
        // SAFETY: `reserve` made room.
        unsafe { item.write(self.items().add(len)) };
        self.account(len + 1, bytes, 0);
    }

    #[inline]
    pub fn extend_from_slice(&mut self, items: &[Value]) {
        self.extend_counted(items, items.iter().map(Value::bytes).sum());
    }

    #[inline]
    pub fn append(&mut self, other: &List) {
        self.extend_counted(other, other.item_bytes());
    }

    #[inline]
    fn extend_counted(&mut self, items: &[Value], bytes: usize) {
        if items.is_empty() {
            return;
        }
        if self.is_empty() && self.ref_count() != 1 {
            *self = List::with_capacity(items.len());
        }
        self.reserve(items.len());
        // SAFETY: `reserve` made it unshared and made room.
        unsafe { self.append_clones(items, bytes) }
    }

    /// The sum of some items' [`Value::bytes`].
    #[inline(always)]
    pub fn bytes_in(&self, range: Range<usize>) -> usize {
        let sum = |items: &[Value]| items.iter().map(Value::bytes).sum::<usize>();
        if self.is_flat() {
            FLAT_BYTES * self[range].len()
        } else if range.len() > self.len() / 2 && self.header().bytes != u32::MAX {
            self.item_bytes() - sum(&self[..range.start]) - sum(&self[range.end..])
        } else {
            sum(&self[range])
        }
    }

    /// A copy of some of the items.
    #[inline]
    pub fn slice(&self, range: Range<usize>) -> List {
        match range.len() {
            length if length == self.len() => self.clone(),
            0 => List::new(),
            length => {
                // A queue gains an item next, as in `{@queue[2..$], item}`.
                let capacity = length + usize::from(range.start > 0 && range.end == self.len());
                let part = List::unfilled(capacity, length, self.bytes_in(range.clone()));
                // SAFETY: these are its items.
                unsafe { clone_to(&self[range], part.items(), self.is_flat()) };
                part
            }
        }
    }

    /// Whether it is better changed than copied, to make a list of this length.
    #[inline]
    fn can_become(&self, length: usize) -> bool {
        self.ref_count() == 1
            && blocks::is_worth_keeping(block_size(self.places_cut() + self.capacity()), block_size(length))
    }

    /// Drops every item outside `range`.
    pub fn keep(&mut self, range: Range<usize>) {
        if !self.can_become(range.len()) {
            return *self = self.slice(range);
        }
        // From left to right, as freeing the whole would go. The order of `recycle` verbs shows it.
        self.replace_in_place(0..range.start, &[], 0);
        self.replace_in_place(range.len()..self.len(), &[], 0);
    }

    /// Drops the first `count` items, and keeps the block however few are left. It frees a long list piece by piece.
    pub fn release_first(&mut self, count: usize) {
        self.replace_in_place(0..count, &[], 0);
    }

    /// Puts the items of `middle` in place of those in `range`.
    pub fn replace(&mut self, range: Range<usize>, middle: &List) {
        let length = self.len() - range.len() + middle.len();
        if self.can_become(length) {
            return self.replace_in_place(range, middle, middle.item_bytes());
        }
        let mut joined = List::with_capacity(length);
        joined.extend_counted(&self[..range.start], self.bytes_in(0..range.start));
        joined.append(middle);
        joined.extend_counted(&self[range.end..], self.bytes_in(range.end..self.len()));
        *self = joined;
    }

    fn replace_in_place(&mut self, range: Range<usize>, middle: &[Value], added: usize) {
        if range.is_empty() && middle.is_empty() {
            return;
        }
        let (removed, tail) = (self.bytes_in(range.clone()), self.len() - range.end);
        self.reserve(middle.len().saturating_sub(range.len()));
        // SAFETY: `bytes_in` checked the range, and the list is unshared and has room. Each old item is
        // released once, and then overwritten or left beyond the end.
        unsafe {
            let first = self.items().add(range.start);
            if removed != FLAT_BYTES * range.len() {
                (0..range.len()).for_each(|at| Value::read(first.add(at)).release());
            }
            if middle.len() < range.len() {
                self.close_gap(range.start + middle.len()..range.end);
            } else {
                first.add(range.len()).copy_to(first.add(middle.len()), tail);
            }
            let first = self.items().add(range.start);
            middle.iter().enumerate().for_each(|(at, item)| item.clone().write(first.add(at)));
        }
        self.account(range.start + middle.len() + tail, added, removed);
    }

    /// Joins the items on either side of `gap`, by moving whichever are fewer. The length is the caller's to set.
    ///
    /// # Safety
    /// The list must be unshared, and `gap` must be within it, not empty, and hold nothing.
    #[inline]
    unsafe fn close_gap(&mut self, gap: Range<usize>) {
        let tail = self.len() - gap.end;
        // SAFETY: everything stays within the block. The header is the size of an item, and leaves at least one
        // place behind it.
        unsafe {
            if tail < SHORTEST_CUT + gap.start {
                return self.items().add(gap.end).copy_to(self.items().add(gap.start), tail);
            }
            let (cut, capacity) = (self.places_cut() + gap.len(), self.capacity() - gap.len());
            self.0.copy_to(self.0.add(gap.len()), 1 + gap.start);
            self.0 = self.0.add(gap.len());
            self.0.as_mut().capacity = CUT | capacity as u32;
            self.0.cast::<usize>().sub(1).write(cut);
        }
    }

    /// Replaces the item at `index` and returns the old one.
    #[inline(always)]
    pub fn set(&mut self, index: usize, item: Value) -> Value {
        let (added, removed) = (item.bytes(), self[index].bytes());
        self.reserve(0);
        self.account(self.len(), added, removed);
        // SAFETY: the index was checked above, and the list is unshared.
        unsafe { (*self.items().add(index)).replace(item) }
    }

    /// Lets `edit` change the item at `index` where it lies.
    #[inline(always)]
    pub fn edit<R>(&mut self, index: usize, edit: impl FnOnce(&mut Value) -> R) -> R {
        let old_bytes = self[index].bytes();
        self.reserve(0);
        let editing = Editing { list: self, index, old_bytes };
        // SAFETY: the index was checked above, and the list is unshared.
        edit(unsafe { &mut *editing.list.items().add(index) })
    }

    #[inline(always)]
    pub fn insert(&mut self, index: usize, item: Value) {
        let (len, bytes) = (self.len(), item.bytes());
        assert!(index <= len);
        if self.ref_count() != 1 {
            return *self = self.copy_with(index, item);
        }
        self.reserve(1);
        // SAFETY: the list is unshared and has room for the shifted tail.
        unsafe {
            let at = self.items().add(index);
            if index < len {
                at.copy_to(at.add(1), len - index);
            }
            item.write(at);
        }
        self.account(len + 1, bytes, 0);
    }

    /// A copy with one more item.
    #[inline(always)]
    fn copy_with(&self, index: usize, item: Value) -> List {
        let (before, after) = self.split_at(index);
        let (len, bytes) = (self.len() + 1, self.item_bytes() + item.bytes());
        let copy = List::unfilled(if self.is_empty() { FIRST_CAPACITY } else { len }, len, bytes);
        // SAFETY: these are its `len` items.
        unsafe {
            clone_to(before, copy.items(), self.is_flat());
            item.write(copy.items().add(index));
            clone_to(after, copy.items().add(index + 1), self.is_flat());
        }
        copy
    }

    #[inline(always)]
    pub fn remove(&mut self, index: usize) -> Value {
        let (len, bytes) = (self.len(), self[index].bytes());
        if self.ref_count() != 1 && self.header().bytes != u32::MAX {
            let item = self[index].clone();
            let copy = List::unfilled(len, len - 1, self.item_bytes() - bytes);
            // SAFETY: these are its items.
            unsafe {
                clone_to(&self[..index], copy.items(), self.is_flat());
                clone_to(&self[index + 1..], copy.items().add(index), self.is_flat());
            }
            *self = copy;
            return item;
        }
        self.reserve(0);
        // SAFETY: the index was checked above, the list is unshared, and the read leaves the gap.
        let item = unsafe {
            let item = Value::read(self.items().add(index));
            self.close_gap(index..index + 1);
            item
        };
        self.account(len - 1, 0, bytes);
        item
    }

    pub fn reverse(&mut self) {
        if self.ref_count() != 1 {
            return *self = self.reversed();
        }
        // SAFETY: the list is unshared, and the same items keep the same total.
        unsafe { std::slice::from_raw_parts_mut(self.items(), self.len()) }.reverse();
    }

    fn reversed(&self) -> List {
        if !self.is_flat() || self.is_empty() {
            return List::from_fn(self.len(), |at| self[self.len() - 1 - at].clone());
        }
        let mut copy = List::with_capacity(self.len());
        for (at, item) in self.iter().rev().enumerate() {
            // SAFETY: the copy is new and has room, and flat items have no count to keep.
            unsafe { copy.items().add(at).copy_from_nonoverlapping(item, 1) };
        }
        copy.account(self.len(), self.item_bytes(), 0);
        copy
    }

    pub fn pop(&mut self) -> Option<Value> {
        self.len().checked_sub(1).map(|last| self.remove(last))
    }

    /// # Safety
    /// This must be the last reference, and must not be used again.
    #[inline(never)]
    unsafe fn free(&mut self) {
        let items: *mut [Value] = std::ptr::slice_from_raw_parts_mut(self.items(), self.len());
        // SAFETY: this was the last reference, so the items and the block are ours to drop.
        unsafe {
            match self.item_bytes() {
                _ if self.is_flat() => {}
                0..=SHALLOW_BYTES => (*items).iter().for_each(|item| Value::read(item).release()),
                _ => return self.free_large(),
            }
            self.free_block();
        }
    }

    /// # Safety
    /// As for [`free`](Self::free).
    #[inline(never)]
    unsafe fn free_large(&mut self) {
        if freeing::is_too_deep() {
            return freeing::postpone(Value::List(List(self.0)));
        }
        // SAFETY: passed on to the caller.
        remains::as_one_drop(|| freeing::descend(|| unsafe { self.free_or_leave() }));
    }

    /// # Safety
    /// As for [`free`](Self::free).
    #[inline(always)]
    unsafe fn free_or_leave(&mut self) {
        let length = self.len();
        // SAFETY: the items and the block are ours to drop. What is left starts after the items that were released.
        unsafe {
            for start in (0..length).step_by(remains::STRIDE) {
                let stride = start..length.min(start + remains::STRIDE);
                if !remains::may_release(stride.len()) {
                    if start > 0 {
                        self.close_gap(0..start);
                    }
                    let header = self.0.as_mut();
                    header.len = (length - start) as u32;
                    // The true size is not worth finding. With this one it passes for neither flat nor shallow.
                    header.bytes = u32::MAX;
                    return remains::leave(Value::List(List(self.0)));
                }
                stride.for_each(|at| Value::read(self.items().add(at)).release());
            }
            self.free_block();
        }
    }

    /// # Safety
    /// As for [`free`](Self::free), and the items must need no more dropping.
    #[inline(always)]
    unsafe fn free_block(&mut self) {
        // SAFETY: passed on to the caller. The shared empty list never gets here.
        unsafe {
            blocks::free(
                self.0.sub(self.places_cut()).cast(),
                block_size(self.places_cut() + self.capacity()),
            )
        }
    }
}

/// Brings a list's size up to date when an edit ends, even by a panic. With a stale size, a list that now
/// holds a counted value could pass for flat, and be copied without counting it.
struct Editing<'a> {
    list: &'a mut List,
    index: usize,
    old_bytes: usize,
}

impl Drop for Editing<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.list.account(self.list.len(), self.list[self.index].bytes(), self.old_bytes);
    }
}

impl Clone for List {
    #[inline]
    fn clone(&self) -> List {
        // SAFETY: the block is live and belongs to this thread.
        unsafe { count::raise(&raw mut (*self.0.as_ptr()).count) };
        List(self.0)
    }
}

impl Drop for List {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own one reference, and the last one owns the block.
        unsafe {
            if count::release(&raw mut (*self.0.as_ptr()).count) {
                self.free();
            }
        }
    }
}

impl std::ops::Deref for List {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        // SAFETY: the first `len` items are initialised.
        unsafe { std::slice::from_raw_parts(self.items(), self.header().len as usize) }
    }
}

impl Default for List {
    fn default() -> Self {
        List::new()
    }
}

impl Extend<Value> for List {
    #[inline]
    fn extend<I: IntoIterator<Item = Value>>(&mut self, items: I) {
        let mut items = items.into_iter();
        while let Some(first) = items.next() {
            self.push(first);
            // Kept in registers, which `push` cannot do. Should the iterator panic, some items are only leaked.
            let (mut len, mut bytes, capacity) = (self.len(), 0, self.capacity());
            while len < capacity {
                let Some(item) = items.next() else { return self.account(len, bytes, 0) };
                bytes += item.bytes();
                // SAFETY: `push` made the list unshared, and it has room.
                unsafe { item.write(self.items().add(len)) };
                len += 1;
            }
            self.account(len, bytes, 0);
        }
    }
}

impl FromIterator<Value> for List {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Value>>(items: I) -> List {
        let items = items.into_iter();
        let mut list = match items.size_hint().0 {
            0 => List::new(),
            expected => List::with_capacity(expected),
        };
        list.extend(items);
        list
    }
}

impl From<Vec<Value>> for List {
    fn from(items: Vec<Value>) -> List {
        items.into_iter().collect()
    }
}

impl<const N: usize> From<[Value; N]> for List {
    #[inline(always)]
    fn from(items: [Value; N]) -> List {
        let items = std::mem::ManuallyDrop::new(items);
        // SAFETY: each is read once, and the array is not dropped.
        List::from_fn(
            N,
            #[inline(always)]
            |at| unsafe { Value::read(&items[at]) },
        )
    }
}

impl<'a> IntoIterator for &'a List {
    type Item = &'a Value;
    type IntoIter = std::slice::Iter<'a, Value>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl PartialEq for List {
    fn eq(&self, other: &List) -> bool {
        self.equals(other, true)
    }
}

impl std::fmt::Debug for List {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Value::List(self.clone()).fmt(f)
    }
}
