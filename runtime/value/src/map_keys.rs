//! How map keys are hashed, told apart and ordered.
//!
//! ToastStunt's search tree finds any two different booleans, waifs or anonymous objects "greater" than each
//! other, so MOO code sees such keys listed newest first.

use std::cmp::Ordering;

use crate::map_block::Block;
use crate::{Value, hashing, text};

/// Never zero, and the same for keys that are [`same`].
#[inline(always)]
pub(crate) fn hash(key: &Value) -> u32 {
    if let Value::Str(text) = key {
        return text.folded_hash();
    }
    let word = match *key {
        Value::Int(number) | Value::Obj(number) => number.cast_unsigned(),
        _ => hashing::word_of(key),
    };
    hashing::of_word(word ^ key.tag().rotate_right(8))
}

#[inline(always)]
pub(crate) fn same(left: &Value, right: &Value) -> bool {
    if let (Value::Str(left), Value::Str(right)) = (left, right) {
        return left.ptr_eq(right) || left.eq_ignore_case(right);
    }
    if let (Value::Int(a) | Value::Obj(a), Value::Int(b) | Value::Obj(b)) = (left, right) {
        return a == b && left.tag() == right.tag();
    }
    rare_order(left, right).is_eq()
}

#[inline(never)]
fn rare_order(left: &Value, right: &Value) -> Ordering {
    left.key_order(right, false)
}

/// Whether `stored` comes before a key that the map does not have yet.
#[inline(always)]
pub(crate) fn precedes(stored: &Value, new: &Value) -> bool {
    match (stored, new) {
        (Value::Int(stored), Value::Int(new)) | (Value::Obj(stored), Value::Obj(new)) => stored < new,
        (Value::Str(stored), Value::Str(new)) => text::cmp_ignore_case(stored, new).is_lt(),
        (_, Value::Bool(_) | Value::Anon(_) | Value::Waif(_)) => stored.tag() < new.tag(),
        _ => rare_order(stored, new).is_lt(),
    }
}

/// By their first keys. Both must be leaves of one map.
pub(crate) fn order_of_leaves(left: &Block, right: &Block) -> Ordering {
    match (&left.entries()[0].0, &right.entries()[0].0) {
        (first, other @ (Value::Bool(_) | Value::Anon(_) | Value::Waif(_))) if first.tag() == other.tag() => {
            right.arrivals()[0].cmp(&left.arrivals()[0])
        }
        (first, other) => first.key_order(other, false),
    }
}
