//! Which values are worth saving only once.

use stampede_value::Value;

/// In `value_bytes()`. A dump writes smaller values wherever they are used.
pub(crate) const LARGE: usize = 2048;

/// The address of a string, list or map, and how many references it has.
pub(crate) fn identity(value: &Value) -> Option<(usize, u32)> {
    match value {
        Value::Str(text) => Some((text.address(), text.ref_count())),
        Value::List(list) => Some((list.address(), list.ref_count())),
        Value::Map(map) => Some((map.address(), map.ref_count())),
        _ => None,
    }
}

pub(crate) fn shared_address(value: &Value) -> Option<usize> {
    identity(value).and_then(|(address, references)| (references > 1).then_some(address))
}
