//! MOO values, errors and literals.
//!
//! A [`Value`] is two words: a tag and a payload. Every heap payload points at a block that starts
//! with a 32-bit, non-atomic reference count, so copying a value never needs to know its type.
//! [`layout`] gives machine code the same facts.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

pub mod binary;
mod blocks;
mod compare;
mod count;
mod dialect;
mod error;
mod floats;
mod freeing;
mod handle;
mod hashing;
mod joining;
pub mod layout;
mod list;
mod literal;
mod map;
mod map_block;
mod map_booleans;
mod map_directory;
mod map_index;
mod map_iter;
mod map_keys;
mod map_leaves;
pub mod remains;
pub mod reserve;
mod search;
mod sharded;
#[cfg(target_arch = "x86_64")]
mod sixteen;
mod string;
pub mod text;
mod value;

pub use blocks::{keep_no_spare_blocks, live_heap_values};
pub use dialect::Dialect;
pub use error::Error;
pub use floats::{FloatText, format_float};
pub use handle::{
    Anon, AnonData, Handle, Waif, WaifData, handles_made, has_unreferenced, set_generation, take_unreferenced,
};
pub use hashing::hash_of_values;
pub use list::List;
pub use map::Map;
pub use map_iter::Entries;
pub use sharded::ShardedMap;
pub use string::Str;
pub use value::{AMBIGUOUS, FAILED_MATCH, NOTHING, ObjId, SYSTEM, Type, Value};

/// Runs one level of a recursion over nested values, on a new stack segment if this one is low.
/// It panics if there is no memory for one, so a function that machine code calls must catch that.
#[inline]
pub fn with_stack<R>(level: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(128 << 10, 4 << 20, level)
}
