//! The memory layout of values, for code that reads them without Rust's help.

use std::mem::offset_of;

use crate::{Value, handle, list, string};

pub const VALUE_SIZE: i32 = size_of::<Value>() as i32;
pub const PAYLOAD: i32 = 8;

/// Set in the tag of every reference-counted value. The bits below it are what `typeof()` returns.
pub const HEAP_BIT: u64 = 0x10;

/// A 32-bit reference count starts every heap block. Once this bit of it is set, it must not change again.
pub const PINNED_COUNT_BIT: u32 = 31;

pub const INT: u64 = 0;
pub const OBJ: u64 = 1;
pub const ERR: u64 = 3;
pub const UNBOUND: u64 = 6;
pub const FLOAT: u64 = 9;
/// Only the first byte of a boolean's payload is defined.
pub const BOOL: u64 = 14;
pub const STR: u64 = HEAP_BIT | 2;
pub const LIST: u64 = HEAP_BIT | 4;
pub const MAP: u64 = HEAP_BIT | 10;
pub const ANON: u64 = HEAP_BIT | 12;
pub const WAIF: u64 = HEAP_BIT | 13;

/// A 32-bit length, at the same place in strings and lists.
pub const LENGTH: i32 = offset_of!(list::Header, len) as i32;
/// Likewise, the length that there is room for.
pub const CAPACITY: i32 = offset_of!(list::Header, capacity) as i32;
/// The bits of a list's capacity that are the number.
pub const CAPACITY_BITS: u32 = u32::MAX >> 1;
/// The bits of a string's capacity that say how far beyond [`ITEMS`] its bytes start. They are zero if it has
/// room for more bytes, or is shorter than 16.
pub const STRING_GAP: u32 = 7;
/// 32 bits that must be zeroed when a string changes.
pub const STRING_HASH: i32 = offset_of!(string::Header, folded_hash) as i32;
pub const LIST_BYTES: i32 = offset_of!(list::Header, bytes) as i32;
/// Where a string's bytes and a list's items start.
pub const ITEMS: i32 = size_of::<list::Header>() as i32;
/// The distance between entries of [`crate::Str::single_byte_table`].
pub const SINGLE_BYTE_STRIDE: i64 = size_of::<string::Short>() as i64;

/// 32 bits in an anonymous object's handle.
pub const ANON_SLOT: i32 = handle::ANON_SLOT as i32;
/// Words in a waif's handle.
pub const WAIF_CLASS: i32 = handle::WAIF_CLASS as i32;
pub const WAIF_OWNER: i32 = handle::WAIF_OWNER as i32;
pub const WAIF_LAYOUT: i32 = handle::WAIF_LAYOUT as i32;

/// What [`Value::bytes`] counts for a float, and for a string besides its text.
pub const FLOAT_BYTES: i64 = 24;
pub const STRING_OVERHEAD: i64 = 17;

const _: () = {
    assert!(offset_of!(string::Header, capacity) == CAPACITY as usize);
    assert!(VALUE_SIZE == 16 && ITEMS == VALUE_SIZE);
    assert!(offset_of!(string::Header, len) == LENGTH as usize);
    assert!(size_of::<string::Header>() == ITEMS as usize);
};
