//! The memory of a map: a few entries in order, or the directory of a large map.
//!
//! After the header come `capacity` hashes, as many arrivals, and as many entries, of which the first `len` are
//! in use. Every hash is initialised, used or not, because a search reads them four at a time. The block of a
//! large map has no capacity, and its directory follows the header. Nothing but the header's cells changes
//! while a block is shared: every method that takes `&mut self` copies a shared block first.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::list::SHALLOW_BYTES;
use crate::map::{Map, entry_bytes};
use crate::map_directory::Directory;
use crate::{Value, blocks, count, freeing, map_keys, remains};

pub(crate) const MOST_ENTRIES: usize = 32;
/// How many hashes are compared at once. Every capacity is a multiple.
const GROUP: usize = 4;

pub(crate) type Entry = (Value, Value);

/// An entry on its way into or out of a block.
pub(crate) struct Record {
    pub hash: u32,
    /// Counts insertions into the map.
    pub arrival: u32,
    pub entry: Entry,
}

/// What a whole map remembers. A leaf's are not used.
#[derive(Clone, Default)]
pub(crate) struct Notes {
    pub next_arrival: u32,
    /// Where a `for` loop will probably go on. Any value is safe.
    pub finger: Cell<u32>,
    /// Whether a search finds the older of two boolean keys, once something has asked.
    pub finds_both_booleans: Cell<Option<bool>>,
}

#[repr(C)]
struct Header {
    count: u32,
    len: u32,
    bytes: usize,
    notes: Notes,
    capacity: u8,
    is_large: bool,
}

const _: () = assert!(size_of::<Header>() == 32);
const LARGE_SIZE: usize = (size_of::<Header>() + size_of::<Directory>()).next_multiple_of(16);

#[repr(transparent)]
pub(crate) struct Block(NonNull<Header>);

#[inline(always)]
fn flat_size(capacity: usize) -> usize {
    size_of::<Header>() + capacity * (2 * size_of::<u32>() + size_of::<Entry>())
}

impl Block {
    #[inline]
    pub fn with_capacity(entries: usize) -> Block {
        assert!(entries <= MOST_ENTRIES);
        let capacity = entries.next_multiple_of(GROUP);
        let block = Block::allocate(flat_size(capacity), capacity, false);
        for group in 0..capacity / GROUP {
            // SAFETY: the block has room for `capacity` hashes. A volatile write is not made a call.
            unsafe { block.hashes_start().cast::<[u32; GROUP]>().add(group).write_volatile([0; GROUP]) };
        }
        block
    }

    pub fn large(directory: Directory) -> Block {
        let block = Block::allocate(LARGE_SIZE, 0, true);
        // SAFETY: the block has room for a directory after its header.
        unsafe { block.directory_start().write(directory) };
        block
    }

    #[inline(always)]
    fn allocate(size: usize, capacity: usize, is_large: bool) -> Block {
        let header = blocks::allocate(size).cast::<Header>();
        let capacity = capacity as u8;
        // SAFETY: the block is new, and starts with room for the header.
        unsafe {
            header.write(Header { count: 1, len: 0, bytes: 0, notes: Notes::default(), capacity, is_large })
        };
        Block(header)
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: the block lives as long as any reference to it.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn header_mut(&mut self) -> &mut Header {
        self.reserve(0);
        // SAFETY: this is now the only reference.
        unsafe { self.0.as_mut() }
    }

    #[inline(always)]
    fn capacity(&self) -> usize {
        usize::from(self.header().capacity)
    }

    #[inline(always)]
    fn hashes_start(&self) -> *mut u32 {
        self.0.as_ptr().wrapping_add(1).cast()
    }

    #[inline(always)]
    fn arrivals_start(&self) -> *mut u32 {
        self.hashes_start().wrapping_add(self.capacity())
    }

    #[inline(always)]
    fn entries_start(&self) -> *mut Entry {
        self.hashes_start().wrapping_add(2 * self.capacity()).cast()
    }

    #[inline(always)]
    fn directory_start(&self) -> *mut Directory {
        self.0.as_ptr().wrapping_add(1).cast()
    }

    #[inline(always)]
    pub fn ref_count(&self) -> u32 {
        self.header().count
    }

    #[inline(always)]
    pub fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }

    /// The number of entries in this block itself.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.header().len as usize
    }

    /// The size of the entries in this block itself.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.header().bytes
    }

    #[inline(always)]
    pub fn notes(&self) -> &Notes {
        &self.header().notes
    }

    #[inline(always)]
    pub fn notes_mut(&mut self) -> &mut Notes {
        &mut self.header_mut().notes
    }

    #[inline(always)]
    pub fn directory(&self) -> Option<&Directory> {
        // SAFETY: a large block has a directory.
        self.header().is_large.then(|| unsafe { &*self.directory_start() })
    }

    #[inline(always)]
    pub fn directory_mut(&mut self) -> Option<&mut Directory> {
        self.directory()?;
        self.reserve(0);
        // SAFETY: it has a directory, and this is now the only reference.
        Some(unsafe { &mut *self.directory_start() })
    }

    #[inline(always)]
    pub fn entries(&self) -> &[Entry] {
        // SAFETY: the first `len` are initialised.
        unsafe { std::slice::from_raw_parts(self.entries_start(), self.len()) }
    }

    pub fn hashes(&self) -> &[u32] {
        // SAFETY: as for the entries.
        unsafe { std::slice::from_raw_parts(self.hashes_start(), self.len()) }
    }

    pub fn arrivals(&self) -> &[u32] {
        // SAFETY: as for the entries.
        unsafe { std::slice::from_raw_parts(self.arrivals_start(), self.len()) }
    }

    pub fn cloned_records(&self) -> impl Iterator<Item = Record> {
        let numbers = self.hashes().iter().zip(self.arrivals());
        numbers.zip(self.entries()).map(|((&hash, &arrival), entry)| Record {
            hash,
            arrival,
            entry: entry.clone(),
        })
    }

    /// The slot of `key`, whose hash this is.
    #[inline(always)]
    pub fn find(&self, hash: u32, key: &Value) -> Option<usize> {
        // SAFETY: all the hashes are initialised, and `len` is within the capacity, which is whole groups.
        let groups = unsafe {
            std::slice::from_raw_parts(self.hashes_start().cast::<[u32; GROUP]>(), self.len().div_ceil(GROUP))
        };
        for (number, group) in groups.iter().enumerate() {
            let mut candidates = matches_in(group, hash);
            while candidates != 0 {
                let slot = number * GROUP + candidates.trailing_zeros() as usize;
                if map_keys::same(&self.entries().get(slot)?.0, key) {
                    return Some(slot);
                }
                candidates &= candidates - 1;
            }
        }
        None
    }

    /// Likewise for a leaf of a large map, where it is hard to predict how far a search will go.
    #[inline(always)]
    pub fn find_in_leaf(&self, hash: u32, key: &Value) -> Option<usize> {
        if self.capacity() != MOST_ENTRIES {
            return self.find_out_of_line(hash, key);
        }
        // SAFETY: all the hashes are initialised.
        let groups = unsafe { &*self.hashes_start().cast::<[[u32; GROUP]; MOST_ENTRIES / GROUP]>() };
        let slot = matches_in_all(groups, hash).trailing_zeros() as usize;
        match self.entries().get(slot) {
            Some((stored, _)) if map_keys::same(stored, key) => Some(slot),
            _ => self.find_out_of_line(hash, key),
        }
    }

    #[inline(never)]
    fn find_out_of_line(&self, hash: u32, key: &Value) -> Option<usize> {
        self.find(hash, key)
    }

    /// Where a key that is not here belongs.
    #[inline]
    pub fn slot_for(&self, key: &Value) -> usize {
        match self.entries().split_last() {
            // Keys often come in order.
            Some((last, others)) if !map_keys::precedes(&last.0, key) => others.partition_point(
                #[inline(always)]
                |(stored, _)| map_keys::precedes(stored, key),
            ),
            _ => self.len(),
        }
    }

    /// Makes the block unshared, with room for `extra` more entries.
    #[inline(always)]
    pub fn reserve(&mut self, extra: usize) {
        if self.ref_count() != 1 || self.len() + extra > self.capacity() {
            self.make_room(self.len() + extra);
        }
    }

    #[inline(never)]
    fn make_room(&mut self, needed: usize) {
        let mut moved = match self.directory() {
            Some(directory) => {
                assert!(needed == 0, "a large map has no entries of its own");
                Block::large(directory.clone())
            }
            None if needed > MOST_ENTRIES / 2 => Block::with_capacity(needed.next_multiple_of(2 * GROUP)),
            None => Block::with_capacity(needed),
        };
        let is_shared = self.ref_count() != 1;
        // SAFETY: the new block has room. Its entries own their references: either those that are added here,
        // or those of the old block, which nothing else sees and which is emptied.
        unsafe {
            self.copy_numbers_to(&moved);
            if is_shared {
                for (slot, (key, value)) in self.entries().iter().enumerate() {
                    let copy = moved.entries_start().add(slot);
                    key.clone().write(&raw mut (*copy).0);
                    value.clone().write(&raw mut (*copy).1);
                }
            } else {
                moved.entries_start().copy_from_nonoverlapping(self.entries_start(), self.len());
            }
            let header = moved.0.as_mut();
            header.len = self.header().len;
            header.bytes = self.bytes();
            header.notes = self.notes().clone();
            if !is_shared {
                self.0.as_mut().len = 0;
            }
        }
        *self = moved;
    }

    /// A block of the same keys. It must not be a large map's.
    #[inline(always)]
    pub fn map_values(&self, mut convert: impl FnMut(&Value) -> Value) -> Block {
        let mut copy = Block::with_capacity(self.len());
        let mut bytes = 0;
        // SAFETY: the copy is new and has room. Should `convert` panic, the entries so far are only leaked.
        unsafe {
            self.copy_numbers_to(&copy);
            for (slot, (key, value)) in self.entries().iter().enumerate() {
                let (entry, value) = (copy.entries_start().add(slot), convert(value));
                bytes += entry_bytes(key, &value);
                key.clone().write(&raw mut (*entry).0);
                value.write(&raw mut (*entry).1);
            }
            let header = copy.0.as_mut();
            header.len = self.header().len;
            header.bytes = bytes;
            header.notes = self.notes().clone();
        }
        copy
    }

    /// Copies the hashes and arrivals.
    ///
    /// # Safety
    /// `other` must be unshared, with room for our entries.
    #[inline(always)]
    unsafe fn copy_numbers_to(&self, other: &Block) {
        for start in (0..self.len()).step_by(GROUP) {
            // SAFETY: both capacities are whole groups.
            let copy = |from: *mut u32, to: *mut u32| unsafe {
                to.add(start).copy_from_nonoverlapping(from.add(start), GROUP)
            };
            copy(self.hashes_start(), other.hashes_start());
            copy(self.arrivals_start(), other.arrivals_start());
        }
    }

    /// Panics if the block is full.
    #[inline]
    pub fn insert(&mut self, slot: usize, Record { hash, arrival, entry: (key, value) }: Record) {
        let tail = self.len().checked_sub(slot).expect("a slot within the block");
        self.reserve(1);
        // SAFETY: the block is unshared and has room for the shifted tail.
        unsafe {
            let header = self.0.as_mut();
            header.len += 1;
            header.bytes += entry_bytes(&key, &value);
            if tail > 0 {
                self.shift(slot, slot + 1, tail);
            }
            self.hashes_start().add(slot).write(hash);
            self.arrivals_start().add(slot).write(arrival);
            let entry = self.entries_start().add(slot);
            key.write(&raw mut (*entry).0);
            value.write(&raw mut (*entry).1);
        }
    }

    pub fn push(&mut self, record: Record) {
        self.insert(self.len(), record);
    }

    pub fn remove(&mut self, slot: usize) -> Record {
        let (key, value) = &self.entries()[slot];
        let bytes = entry_bytes(key, value);
        let header = self.header_mut();
        header.len -= 1;
        header.bytes -= bytes;
        // SAFETY: the slot was checked above, the block is unshared, and the tail closes the gap.
        unsafe {
            let record = Record {
                hash: self.hashes_start().add(slot).read(),
                arrival: self.arrivals_start().add(slot).read(),
                entry: self.entries_start().add(slot).read(),
            };
            self.shift(slot + 1, slot, self.len() - slot);
            record
        }
    }

    /// # Safety
    /// The block must be unshared, and both runs of slots within its capacity.
    #[inline]
    unsafe fn shift(&mut self, from: usize, to: usize, count: usize) {
        // SAFETY: passed on to the caller.
        unsafe {
            self.hashes_start().add(from).copy_to(self.hashes_start().add(to), count);
            self.arrivals_start().add(from).copy_to(self.arrivals_start().add(to), count);
            self.entries_start().add(from).copy_to(self.entries_start().add(to), count);
        }
    }

    /// Moves the entries from `slot` onwards to a new block.
    pub fn split_off(&mut self, slot: usize) -> Block {
        let bytes: usize = self.entries()[slot..].iter().map(|(key, value)| entry_bytes(key, value)).sum();
        let count = self.len() - slot;
        let mut upper = Block::with_capacity(MOST_ENTRIES);
        let header = self.header_mut();
        header.len = slot as u32;
        header.bytes -= bytes;
        // SAFETY: the entries that now lie beyond our end move to a new block with room for them.
        unsafe {
            upper.hashes_start().copy_from_nonoverlapping(self.hashes_start().add(slot), count);
            upper.arrivals_start().copy_from_nonoverlapping(self.arrivals_start().add(slot), count);
            upper.entries_start().copy_from_nonoverlapping(self.entries_start().add(slot), count);
            upper.0.as_mut().len = count as u32;
            upper.0.as_mut().bytes = bytes;
        }
        upper
    }

    /// Lets `edit` change the entry in `slot`. The key may change only in its spelling.
    #[inline(always)]
    pub fn edit<R>(&mut self, slot: usize, edit: impl FnOnce(&mut Entry) -> R) -> R {
        assert!(slot < self.len());
        self.reserve(0);
        // SAFETY: the slot was checked above, the block is unshared, and the header is not part of an entry.
        let (entry, bytes) = unsafe { (&mut *self.entries_start().add(slot), &mut (*self.0.as_ptr()).bytes) };
        edit_counted(entry, bytes, edit)
    }

    /// # Safety
    /// This must be the last reference, and must not be used again.
    #[inline(never)]
    unsafe fn free(&mut self) {
        if freeing::is_too_deep() {
            return freeing::postpone(Value::Map(Map(Block(self.0))));
        }
        // SAFETY: this was the last reference, so the contents and the block are ours to drop.
        unsafe {
            if self.header().is_large || self.bytes() > SHALLOW_BYTES {
                return self.free_or_leave();
            }
            freeing::descend(|| self.free_entries());
        }
    }

    /// # Safety
    /// As for [`free`](Self::free).
    #[inline(never)]
    unsafe fn free_or_leave(&mut self) {
        // SAFETY: the contents and the block are ours to drop.
        let free = || unsafe {
            let is_large = self.header().is_large;
            if !remains::may_release(2 * self.len()) || is_large && !(*self.directory_start()).free_leaves() {
                remains::leave(Value::Map(Map(Block(self.0))));
            } else if is_large {
                self.directory_start().drop_in_place();
                blocks::free(self.0.cast(), LARGE_SIZE);
            } else {
                self.free_entries();
            }
        };
        remains::as_one_drop(|| freeing::descend(free));
    }

    /// # Safety
    /// As for [`free`](Self::free), and it must not be a large map's block.
    #[inline(always)]
    unsafe fn free_entries(&mut self) {
        // SAFETY: passed on to the caller.
        unsafe {
            for (key, value) in self.entries() {
                Value::read(key).release();
                Value::read(value).release();
            }
            blocks::free(self.0.cast(), flat_size(self.capacity()));
        }
    }
}

/// Keeps `total` true to the size of the entry's value, even if `edit` panics. Spellings of a key are one size.
#[inline(always)]
pub(crate) fn edit_counted<R>(entry: &mut Entry, total: &mut usize, edit: impl FnOnce(&mut Entry) -> R) -> R {
    struct Editing<'a>(&'a mut Entry, &'a mut usize);

    impl Drop for Editing<'_> {
        #[inline(always)]
        fn drop(&mut self) {
            *self.1 += self.0.1.bytes();
        }
    }

    *total -= entry.1.bytes();
    let editing = Editing(entry, total);
    edit(editing.0)
}

/// A bit for each hash of the group that equals `hash`.
#[inline(always)]
fn matches_in(group: &[u32; GROUP], hash: u32) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE2, and the load reads only the group.
    unsafe {
        use std::arch::x86_64::*;
        let equal =
            _mm_cmpeq_epi32(_mm_loadu_si128(group.as_ptr().cast()), _mm_set1_epi32(hash.cast_signed()));
        _mm_movemask_ps(_mm_castsi128_ps(equal)).cast_unsigned()
    }
    #[cfg(not(target_arch = "x86_64"))]
    group.iter().rev().fold(0, |bits, other| bits << 1 | u32::from(*other == hash))
}

#[inline(always)]
fn matches_in_all(groups: &[[u32; GROUP]; MOST_ENTRIES / GROUP], hash: u32) -> u32 {
    groups.iter().rev().fold(0, |bits, group| bits << GROUP | matches_in(group, hash))
}

impl Clone for Block {
    #[inline]
    fn clone(&self) -> Block {
        // SAFETY: the block is live and belongs to this thread.
        unsafe { count::raise(&raw mut (*self.0.as_ptr()).count) };
        Block(self.0)
    }
}

impl Drop for Block {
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
