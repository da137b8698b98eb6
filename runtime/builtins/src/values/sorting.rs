//! `sort()` and `all_members()`. As in ToastStunt, both suspend the task unless its thread mode is off.

use std::cmp::Ordering;

use crate::prelude::*;
use crate::text::number_text::is_space;

/// Bytes whose plain order is the natural order of `text`: case and white space are ignored, and runs of
/// digits compare as numbers. A run with a leading zero counts as a fraction.
fn natural_key(text: &[u8]) -> Vec<u8> {
    // ToastStunt compares signed bytes, and the end of the text is a zero.
    let rank = |byte: u8| byte.to_ascii_uppercase() ^ 0x80;
    let mut key = Vec::with_capacity(text.len() + 8);
    for piece in text.chunk_by(|left, right| left.is_ascii_digit() && right.is_ascii_digit()) {
        match piece[0] {
            b'0' => key.extend([rank(b'0')].iter().chain(piece).chain(&[0])),
            b'1'..=b'9' => {
                key.extend([rank(b'1')].iter().chain(&(piece.len() as u32).to_be_bytes()).chain(piece))
            }
            byte if is_space(byte) => {}
            byte => key.push(rank(byte)),
        }
    }
    key.push(rank(0));
    key
}

/// A copy of what is compared, which another thread can hold.
enum Key {
    Int(i64),
    Float(f64),
    Text(Vec<u8>),
}

fn copy_keys(list: &List, keys: &List) -> Result<Vec<Key>, Error> {
    if keys.len() != list.len() {
        return Err(Error::InvArg);
    }
    let copy = |key: &Value| match key {
        _ if key.type_of() != keys[0].type_of() => Err(Error::Type),
        Value::Int(number) | Value::Obj(number) => Ok(Key::Int(*number)),
        Value::Err(error) => Ok(Key::Int(error.code())),
        // ToastStunt accepts booleans, and leaves them as they are.
        Value::Bool(_) => Ok(Key::Int(0)),
        // Adding zero makes -0.0 and 0.0 one value.
        Value::Float(number) => Ok(Key::Float(number + 0.0)),
        Value::Str(text) => Ok(Key::Text(text.to_ascii_lowercase())),
        _ => Err(Error::Type),
    };
    keys.iter().map(copy).collect()
}

/// The offsets of the keys, in order. Equal keys stay in the order they had.
fn order_of(mut keys: Vec<Key>, natural: bool, reversed: bool) -> Vec<usize> {
    for key in keys.iter_mut().filter(|_| natural) {
        if let Key::Text(text) = key {
            *text = natural_key(text);
        }
    }
    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_by(|left, right| match (&keys[*left], &keys[*right]) {
        (Key::Int(left), Key::Int(right)) => left.cmp(right),
        (Key::Float(left), Key::Float(right)) => left.total_cmp(right),
        (Key::Text(left), Key::Text(right)) => left.cmp(right),
        _ => Ordering::Equal,
    });
    if reversed {
        order.reverse();
    }
    order
}

builtins!(
    /// The list in order, or in the order of `keys` if that is not empty. What is compared must be all
    /// integers, floats, objects, errors or strings. `natural` puts `"x2"` before `"x10"`. The task suspends
    /// meanwhile; after `set_thread_mode(0)` it does not, and errors are returned instead of raised.
    #[builtin(toaststunt)]
    fn sort(
        vm: &mut Vm,
        host: &mut Host,
        list: &List,
        keys: Option<&List>,
        natural: Option<Flag>,
        reversed: Option<Flag>,
    ) -> Result<Value, Stop> {
        let keys = copy_keys(list, keys.filter(|keys| !keys.is_empty()).unwrap_or(list));
        let list = list.clone();
        let arrange =
            move |order: Vec<usize>| Value::list(order.into_iter().map(|offset| list[offset].clone()));
        host.in_background(
            vm,
            move |_| keys.map(|keys| order_of(keys, is_set(natural), is_set(reversed))),
            |_, _, order| order.map_or_else(Value::Err, arrange),
        )
    }

    /// Every index at which the list holds `item`. The task suspends as for `sort()`.
    #[builtin(toaststunt)]
    fn all_members(vm: &mut Vm, host: &mut Host, item: &Value, list: &List) -> Result<Value, Stop> {
        // Copying the list for another thread would take longer than searching it here.
        let matches = (1_usize..).zip(list).filter(|(_, other)| item.equals(other, false));
        let indexes = Value::list(matches.map(|(index, _)| index.into()));
        host.in_background(vm, |_| (), |_, _, ()| indexes)
    }
);
