//! Reference-counted byte strings that grow in place when nothing else holds them.
//!
//! A long string that loses its start is *cut*: its bytes stay where they are, and its header moves up to them,
//! as near as alignment lets it. Its `capacity` then holds [`CUT`] and the gap, and its [`Origin`] lies just
//! before the header. Any other capacity is a multiple of 16, so the gap of any string is its low three bits.
//! A cut string is always longer than that field, so nothing ever finds room to append to it.
//!
//! The eight bytes after any header are initialised, however short the string, so that a short one is read in
//! one load. What lies beyond its length means nothing.

use std::borrow::Cow;
use std::cell::UnsafeCell;
use std::ops::Range;
use std::ptr::NonNull;

use crate::{blocks, count, hashing, layout, text};

#[repr(C, align(8))]
pub(crate) struct Header {
    count: u32,
    pub(crate) len: u32,
    pub(crate) capacity: u32,
    /// Zero until asked for.
    pub(crate) folded_hash: u32,
}

const CUT: u32 = 8;
/// Moving fewer bytes costs less than cutting.
const SHORTEST_CUT: usize = 128;

/// The block of a cut string.
#[derive(Clone, Copy)]
#[repr(C)]
struct Origin {
    /// From the start of the block to the header.
    distance: u32,
    capacity: u32,
}

/// A preallocated string of one byte or none.
#[repr(C)]
pub(crate) struct Short(Header, [u8; WORD]);

const WORD: usize = size_of::<u64>();

const EMPTY: usize = 256;

thread_local! {
    /// Each starts with a count so high that it is never freed or changed in place.
    static SHORT: UnsafeCell<[Short; 257]> = const {
        let mut table = [const { Short(Header { count: count::OF_CONSTANT, len: 1, capacity: 0, folded_hash: 0 }, [0; WORD]) }; 257];
        let mut byte = 0;
        while byte < EMPTY {
            table[byte].1[0] = byte as u8;
            byte += 1;
        }
        table[EMPTY].0.len = 0;
        UnsafeCell::new(table)
    };
}

/// A MOO string: bytes, shorter than 4 GB. `==` is exact.
#[repr(transparent)]
pub struct Str(NonNull<Header>);

#[inline(always)]
fn block_size(capacity: usize) -> usize {
    assert!(capacity <= u32::MAX as usize, "a string of 4 GB");
    size_of::<Header>() + capacity
}

impl Str {
    #[inline]
    pub fn new(bytes: impl AsRef<[u8]>) -> Str {
        match bytes.as_ref() {
            [] => Str::empty(),
            [byte] => Str::from_byte(*byte),
            bytes if bytes.len() <= WORD => Str::of_word(text::short_word(bytes), bytes.len()),
            bytes => Str::concat(bytes, &[]),
        }
    }

    /// One store, because a load that spans several must wait for them all.
    #[inline(always)]
    fn of_word(word: u64, length: usize) -> Str {
        let mut text = Str::with_capacity(WORD);
        // SAFETY: the string is new, and has room for a word.
        unsafe {
            text.0.add(1).cast::<u64>().write(word.to_le());
            text.0.as_mut().len = length as u32;
        }
        text
    }

    #[inline]
    pub fn empty() -> Str {
        Str::short(EMPTY)
    }

    #[inline]
    pub fn from_byte(byte: u8) -> Str {
        Str::short(usize::from(byte))
    }

    #[inline]
    fn short(index: usize) -> Str {
        // SAFETY: the index is at most EMPTY, and a `Str` cannot leave the table's thread.
        unsafe {
            let header = SHORT.with(UnsafeCell::get).cast::<Short>().add(index).cast::<Header>();
            count::raise(&raw mut (*header).count);
            Str(NonNull::new_unchecked(header))
        }
    }

    /// The address of this thread's 256 one-byte strings.
    pub fn single_byte_table() -> usize {
        SHORT.with(UnsafeCell::get) as usize
    }

    /// An empty string with room for `capacity` bytes.
    #[inline(always)]
    pub fn with_capacity(capacity: usize) -> Str {
        // The allocator rounds up anyway, so the slack is free.
        let capacity = capacity.max(WORD).saturating_add(15) & !15;
        let header = blocks::allocate(block_size(capacity)).cast::<Header>();
        // SAFETY: the block is new, and has room for the header and a word.
        unsafe {
            header.write(Header { count: 1, len: 0, capacity: capacity as u32, folded_hash: 0 });
            header.add(1).cast::<u64>().write(0);
            Str(header)
        }
    }

    #[inline]
    pub fn concat(left: &[u8], right: &[u8]) -> Str {
        Str::concat_with_room(left, right, 0)
    }

    #[inline(always)]
    pub fn concat_with_room(left: &[u8], right: &[u8], room: usize) -> Str {
        let length = left.len() + right.len();
        let mut joined = Str::with_capacity(if length + room < 1 << 31 {
            blocks::room_for_copy(0, length + room)
        } else {
            length
        });
        // SAFETY: the string is new, so it has no gap, and it has room for both.
        unsafe {
            let start = joined.0.as_ptr().add(1).cast::<u8>();
            copy_bytes(left, start);
            copy_bytes(right, start.add(left.len()));
            joined.0.as_mut().len = length as u32;
        }
        joined
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the block lives as long as any reference to it.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn data(&self) -> *mut u8 {
        // SAFETY: the bytes follow the header and the gap, in the same block.
        unsafe {
            self.0.as_ptr().add(1).cast::<u8>().add((self.header().capacity & layout::STRING_GAP) as usize)
        }
    }

    #[inline(always)]
    fn is_cut(&self) -> bool {
        self.header().capacity & CUT != 0
    }

    #[inline(always)]
    fn origin(&self) -> Origin {
        match self.is_cut() {
            // SAFETY: `cut` wrote it there.
            true => unsafe { self.0.cast::<Origin>().sub(1).read() },
            false => Origin { distance: 0, capacity: self.header().capacity },
        }
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        // SAFETY: the first `len` bytes are initialised.
        unsafe { std::slice::from_raw_parts(self.data(), self.header().len as usize) }
    }

    /// The text, with U+FFFD for bytes that are not UTF-8.
    pub fn to_text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self)
    }

    #[inline]
    pub fn ref_count(&self) -> u32 {
        self.header().count
    }

    #[inline]
    pub fn ptr_eq(&self, other: &Str) -> bool {
        self.0 == other.0
    }

    /// Identifies the block while it lives.
    #[inline]
    pub fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }

    /// The bytes of a string that has at most eight, the first lowest, and then zeros.
    #[inline(always)]
    pub fn as_word(&self) -> Option<u64> {
        const MASKS: [u64; WORD + 1] = {
            let mut masks = [u64::MAX; WORD + 1];
            let mut length = 0;
            while length < WORD {
                masks[length] = (1 << (8 * length)) - 1;
                length += 1;
            }
            masks
        };
        let mask = MASKS.get(self.header().len as usize)?;
        // SAFETY: a string this short is not cut, and the word after its header is initialised.
        Some(u64::from_le(unsafe { self.0.add(1).cast::<u64>().read() }) & mask)
    }

    #[inline(always)]
    pub fn eq_ignore_case(&self, other: &Str) -> bool {
        self.header().len == other.header().len
            && match self.as_word().zip(other.as_word()) {
                Some((ours, theirs)) => ours == theirs || text::lowercase(ours) == text::lowercase(theirs),
                None => self.ptr_eq(other) || text::eq_ignore_case(self, other),
            }
    }

    /// A hash that ignores ASCII case, computed once.
    #[inline]
    pub fn folded_hash(&self) -> u32 {
        match self.header().folded_hash {
            0 => self.first_hash(),
            known => known,
        }
    }

    #[inline(never)]
    fn first_hash(&self) -> u32 {
        let hash = hashing::of_text(self);
        // SAFETY: no reference to the header is live, and only this thread can reach it.
        unsafe { (*self.0.as_ptr()).folded_hash = hash };
        hash
    }

    /// Appends, in place if this is the only reference.
    #[inline(always)]
    pub fn push(&mut self, bytes: &[u8]) {
        let needed = self.len() + bytes.len();
        if self.ref_count() != 1 || needed > self.header().capacity as usize {
            self.make_room(needed);
        }
        // SAFETY: it is now unshared and large enough.
        unsafe { self.append_unchecked(bytes) }
    }

    /// Appends what `write` puts at the address that it is given, up to the one that it returns.
    ///
    /// # Safety
    /// It must initialise all of those bytes, and touch no more than `room`.
    #[inline(always)]
    pub(crate) unsafe fn extend_by(&mut self, room: usize, write: impl FnOnce(*mut u8) -> *mut u8) {
        let length = self.len();
        if self.ref_count() != 1 || length + room > self.header().capacity as usize {
            self.make_room(length + room);
        }
        // SAFETY: it is now unshared and has room, so it is not cut.
        unsafe {
            let start = self.0.as_ptr().add(1).cast::<u8>();
            self.0.as_mut().len = write(start.add(length)).offset_from_unsigned(start) as u32;
            self.0.as_mut().folded_hash = 0;
        }
    }

    #[inline(always)]
    unsafe fn append_unchecked(&mut self, bytes: &[u8]) {
        // SAFETY: callers make sure that the string is unshared and has room, so it is not cut.
        unsafe {
            let header = self.0.as_mut();
            let length = header.len as usize;
            header.len += bytes.len() as u32;
            header.folded_hash = 0;
            copy_bytes(bytes, self.0.as_ptr().add(1).cast::<u8>().add(length));
        }
    }

    #[inline(never)]
    fn make_room(&mut self, needed: usize) {
        if self.ref_count() != 1 || self.is_cut() {
            let mut copy = Str::with_capacity(blocks::room_for_copy(self.len(), needed));
            // SAFETY: the copy is new, and `needed` is at least our length.
            unsafe { copy.append_unchecked(self) };
            *self = copy;
            return;
        }
        let capacity = needed.max((self.len() * 2).min(1 << 31)).next_multiple_of(16);
        let (old, new) = (block_size(self.header().capacity as usize), block_size(capacity));
        // SAFETY: being unshared, it is a heap block of the old size.
        unsafe {
            self.0 = blocks::grow(self.0.cast(), old, new).cast();
            self.0.as_mut().capacity = capacity as u32;
        }
    }

    /// Whether it is better changed than copied, to make a string of this length.
    #[inline]
    fn can_shrink_to(&self, length: usize) -> bool {
        self.ref_count() == 1
            && !self.is_cut()
            && length <= self.len()
            && blocks::is_worth_keeping(self.header().capacity as usize, length)
    }

    /// Only for an unshared string, and a length within its own.
    #[inline]
    fn truncate(&mut self, length: usize) {
        // SAFETY: no other reference can see the header change.
        unsafe { self.0.as_mut().len = length as u32 };
    }

    /// Drops every byte outside `range`.
    #[inline]
    pub fn keep(&mut self, range: Range<usize>) {
        if range.len() >= SHORTEST_CUT && self.ref_count() == 1 && (range.start > 0 || self.is_cut()) {
            return self.cut(range);
        }
        if !self.can_shrink_to(range.len()) {
            return *self = Str::new(&self[range]);
        }
        self.bytes_mut().copy_within(range.clone(), 0);
        self.truncate(range.len());
    }

    /// Only for an unshared string, and a range of at least [`SHORTEST_CUT`].
    fn cut(&mut self, range: Range<usize>) {
        const MARGIN: usize = size_of::<Origin>();
        let (kept, Origin { distance, capacity }) = (&self[range.clone()], self.origin());
        let start = distance as usize + (self.header().capacity & layout::STRING_GAP) as usize + range.start;
        if start < MARGIN || !blocks::is_worth_keeping(capacity as usize, range.len()) {
            *self = Str::concat(&[0; MARGIN], kept);
            return self.cut(MARGIN..MARGIN + range.len());
        }
        let gap = start as u32 & layout::STRING_GAP;
        let origin = Origin { distance: start as u32 - gap, capacity };
        // SAFETY: nothing else sees the block. The header stays aligned and ends before the kept bytes, and it
        // is at least `MARGIN` into the block.
        unsafe {
            self.0 = self.0.byte_sub(distance as usize).byte_add(origin.distance as usize);
            self.0.cast::<Origin>().sub(1).write(origin);
            self.0.write(Header { count: 1, len: range.len() as u32, capacity: CUT | gap, folded_hash: 0 });
        }
    }

    /// Puts `middle` in place of the bytes in `range`.
    pub fn replace(&mut self, range: Range<usize>, middle: &[u8]) {
        if range.start == 0 && middle.is_empty() {
            return self.keep(range.end..self.len());
        }
        let (length, gap_end) = (self.len() - range.len() + middle.len(), range.start + middle.len());
        if self.can_shrink_to(length) {
            let bytes = self.bytes_mut();
            bytes[range.start..gap_end].copy_from_slice(middle);
            bytes.copy_within(range.end.., gap_end);
            return self.truncate(length);
        }
        let mut joined = Str::with_capacity(length);
        [&self[..range.start], middle, &self[range.end..]].iter().for_each(|part| joined.push(part));
        *self = joined;
    }

    /// The bytes, copied first if they are shared.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.push(&[]);
        // SAFETY: `push` left the string unshared and cleared its hash.
        unsafe { std::slice::from_raw_parts_mut(self.data(), self.len()) }
    }
}

/// `memcpy`, without the call when there are at most 32 bytes.
///
/// # Safety
/// `target` must have room, and must not overlap `bytes`.
#[inline(always)]
pub(crate) unsafe fn copy_bytes(bytes: &[u8], target: *mut u8) {
    let (source, length) = (bytes.as_ptr(), bytes.len());
    // SAFETY: each copy is of a part of `bytes` to the same offset in `target`.
    let copy = |offset: usize, count: usize| unsafe {
        target.add(offset).copy_from_nonoverlapping(source.add(offset), count)
    };
    if length > 32 {
        copy(0, length);
    } else if length > 16 {
        copy(0, 16);
        copy(length - 16, 16);
    } else if length >= 8 {
        copy(0, 8);
        copy(length - 8, 8);
    } else if length >= 4 {
        copy(0, 4);
        copy(length - 4, 4);
    } else if length > 0 {
        copy(0, 1);
        copy(length / 2, 1);
        copy(length - 1, 1);
    }
}

impl Clone for Str {
    #[inline]
    fn clone(&self) -> Str {
        // SAFETY: the block is live and belongs to this thread.
        unsafe { count::raise(&raw mut (*self.0.as_ptr()).count) };
        Str(self.0)
    }
}

impl Drop for Str {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own one reference; it is never the last of a preallocated string.
        unsafe {
            if count::release(&raw mut (*self.0.as_ptr()).count) {
                let Origin { distance, capacity } = self.origin();
                blocks::free(self.0.cast::<u8>().sub(distance as usize), block_size(capacity as usize));
            }
        }
    }
}

impl std::ops::Deref for Str {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl AsRef<[u8]> for Str {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Default for Str {
    fn default() -> Self {
        Str::empty()
    }
}

impl<T: AsRef<[u8]> + ?Sized> From<&T> for Str {
    fn from(bytes: &T) -> Str {
        Str::new(bytes)
    }
}

impl From<String> for Str {
    fn from(text: String) -> Str {
        Str::new(text)
    }
}

impl From<Vec<u8>> for Str {
    fn from(bytes: Vec<u8>) -> Str {
        Str::new(bytes)
    }
}

impl PartialEq for Str {
    #[inline]
    fn eq(&self, other: &Str) -> bool {
        self.header().len == other.header().len
            && match self.as_word().zip(other.as_word()) {
                Some((ours, theirs)) => ours == theirs,
                None => self.ptr_eq(other) || self.as_bytes() == other.as_bytes(),
            }
    }
}

impl Eq for Str {}

impl std::hash::Hash for Str {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u32(self.folded_hash());
    }
}

impl std::fmt::Display for Str {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&self.to_text())
    }
}

impl std::fmt::Debug for Str {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?}", self.to_text())
    }
}
