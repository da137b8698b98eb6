//! Types, conversions, equality and sizes.

use foldhash::HashMap;
use stampede_value::{FloatText, handles_made, with_stack};

use crate::prelude::*;
use crate::text::number_text::{leading_float, leading_int, skip_blanks, whole, whole_float, whole_int};

/// Room for a typical number, so that `tostr()` allocates once.
const TEXT_GUESS: usize = 8;

/// The `value_bytes()` of any anonymous object.
pub const ANONYMOUS_BYTES: usize = 16;
/// The `value_bytes()` of a waif whose properties are all clear.
pub const EMPTY_WAIF_BYTES: usize = 72;

#[inline(never)]
fn joined(vm: &Vm, values: &[Value]) -> Result<Str, Stop> {
    let (length, room) = values.iter().fold((0, 0), |(length, room), value| match value {
        Value::Str(text) => (length + text.len(), room),
        Value::Float(_) => (length, room + 3 * TEXT_GUESS),
        _ => (length, room + TEXT_GUESS),
    });
    check_string(vm, length)?;
    let mut joined = Str::with_capacity(length + room);
    for value in values {
        match value {
            Value::Str(text) => joined.push(text),
            Value::Int(number) => joined.push(itoa::Buffer::new().format(*number).as_bytes()),
            Value::Obj(id) => {
                joined.push(b"#");
                joined.push(itoa::Buffer::new().format(*id).as_bytes());
            }
            Value::Float(number) => joined.push(&FloatText::literal(*number)),
            _ => append(vm, &mut joined, &value.to_str())?,
        }
    }
    check_string(vm, joined.len())?;
    Ok(joined)
}

fn truncate(number: f64) -> Option<i64> {
    (i64::MIN as f64..i64::MAX as f64).contains(&number).then_some(number as i64)
}

fn to_integer(vm: &Vm, value: &Value, read: impl FnOnce(&[u8]) -> Option<i64>) -> Result<i64, Error> {
    match value {
        Value::Int(number) | Value::Obj(number) => Ok(*number),
        Value::Str(text) => Ok(read(text).unwrap_or(0)),
        Value::Err(error) => Ok(error.code()),
        Value::Bool(truth) => Ok(i64::from(*truth)),
        Value::Float(number) => {
            truncate(*number).or(vm.world.dialect().integer_of_huge_float()).ok_or(Error::Float)
        }
        _ => Err(Error::Type),
    }
}

fn read_integer(text: &[u8]) -> Option<i64> {
    match leading_int(text) {
        None | Some((_, [b'.' | b'e' | b'E', ..])) => {
            whole(leading_float(text)).map(|number| truncate(number).unwrap_or(i64::MIN))
        }
        integer => whole(integer),
    }
}

/// What `toliteral()` gives, stopping as soon as it passes the limit on strings.
pub(crate) fn literal(vm: &Vm, value: &Value) -> Result<Vec<u8>, Stop> {
    let mut out = Vec::with_capacity(128);
    write_literal(vm, value, &mut out)?;
    Ok(out)
}

fn write_literal(vm: &Vm, value: &Value, out: &mut Vec<u8>) -> Result<(), Stop> {
    const UNCHECKED_BYTES: usize = 1 << 12;
    match value {
        Value::List(list) if value.bytes() > UNCHECKED_BYTES => {
            write_items(vm, b"{}", list.iter().map(|item| (None, item)), out)?;
        }
        Value::Map(map) if value.bytes() > UNCHECKED_BYTES => {
            write_items(vm, b"[]", map.iter().map(|(key, item)| (Some(key), item)), out)?;
        }
        _ => value.write_literal(out),
    }
    check_string(vm, out.len())
}

fn write_items<'a>(
    vm: &Vm,
    [open, close]: &[u8; 2],
    items: impl Iterator<Item = (Option<&'a Value>, &'a Value)>,
    out: &mut Vec<u8>,
) -> Result<(), Stop> {
    out.push(*open);
    for (index, (key, item)) in items.enumerate() {
        vm.check_time()?;
        if index > 0 {
            out.extend_from_slice(b", ");
        }
        if let Some(key) = key {
            key.write_literal(out);
            out.extend_from_slice(b" -> ");
        }
        with_stack(|| write_literal(vm, item, out))?;
    }
    out.push(*close);
    Ok(())
}

#[inline]
fn may_hold_handle(value: &&Value) -> bool {
    match value {
        Value::List(list) => !list.is_flat(),
        _ => value.is_heap() && value.as_str().is_none(),
    }
}

/// [`Value::bytes`], corrected for what is behind handles. Each waif is measured once, in `waifs`.
fn size_through_handles(vm: &Vm, value: &Value, waifs: &mut HashMap<u64, usize>) -> usize {
    let correct = |waifs: &mut _, size: usize, part: &Value| {
        (size - part.bytes()).saturating_add(with_stack(|| size_through_handles(vm, part, waifs)))
    };
    match value {
        // The task is about to be aborted, so the answer no longer matters.
        _ if vm.signals().out_of_time() => value.bytes(),
        Value::List(list) => {
            list.iter().filter(may_hold_handle).fold(value.bytes(), |size, item| correct(waifs, size, item))
        }
        Value::Map(map) => map
            .iter()
            .flat_map(|(key, item)| [key, item])
            .filter(may_hold_handle)
            .fold(value.bytes(), |size, part| correct(waifs, size, part)),
        Value::Anon(_) => ANONYMOUS_BYTES,
        Value::Waif(waif) => waifs.get(&waif.serial()).copied().unwrap_or_else(|| {
            waifs.insert(waif.serial(), EMPTY_WAIF_BYTES);
            let size = waif.properties.borrow().iter().fold(EMPTY_WAIF_BYTES, |size, (_, part)| {
                correct(waifs, size.saturating_add(part.bytes()), part)
            });
            let size = size.min(i64::MAX as usize);
            waifs.insert(waif.serial(), size);
            size
        }),
        _ => value.bytes(),
    }
}

builtins!(
    /// The value's type, as one of `INT`, `OBJ`, `STR`, `ERR`, `LIST`, `FLOAT`, `MAP`, `ANON`, `WAIF` and
    /// `BOOL`.
    #[builtin(name = "typeof")]
    fn type_of(_: &Vm, value: &Value) -> i64 {
        value.type_of().code()
    }

    /// Joins the values as text. A list shows as `{list}`, a map as `[map]` and an error as its message.
    fn tostr(vm: &Vm, values: &[Value]) -> Result<Str, Stop> {
        match values {
            [Value::Str(text)] => check_string(vm, text.len()).map(|()| text.clone()),
            _ => Str::of_plain_values(values, vm.limits.string_length).map_or_else(|| joined(vm, values), Ok),
        }
    }

    /// The MOO source of an expression that gives the value.
    fn toliteral(vm: &Vm, value: &Value) -> Result<Str, Stop> {
        literal(vm, value).map(Str::new)
    }

    /// The value as an integer. Floats are cut towards zero, and a string that is not a number gives 0.
    fn toint(vm: &Vm, value: &Value) -> Result<i64, Error> {
        to_integer(vm, value, read_integer)
    }

    /// The older name of `toint()`.
    #[builtin(kept_on_upgrade)]
    fn tonum(vm: &Vm, value: &Value) -> Result<i64, Error> {
        toint(vm, value)
    }

    /// The value as an object number. A string may start with `#`; one that is not a number gives `#0`.
    fn toobj(vm: &Vm, value: &Value) -> Result<Obj, Error> {
        let read = |text: &[u8]| {
            let text = skip_blanks(text);
            whole_int(text.strip_prefix(b"#").unwrap_or(text))
        };
        to_integer(vm, value, read).map(Obj)
    }

    /// The value as a float. A string that is not a finite number raises `E_INVARG`.
    fn tofloat(_: &Vm, value: &Value) -> Result<f64, Error> {
        match value {
            Value::Float(number) => Ok(*number),
            Value::Int(number) | Value::Obj(number) => Ok(*number as f64),
            Value::Err(error) => Ok(error.code() as f64),
            Value::Str(text) => whole_float(text).ok_or(Error::InvArg),
            _ => Err(Error::Type),
        }
    }

    /// Whether the two are the same. Unlike `==`, it tells capital letters from small ones.
    fn equal(_: &Vm, left: &Value, right: &Value) -> bool {
        left.equals(right, true)
    }

    /// The number of bytes in a string, or of items in a list or map.
    fn length(_: &Vm, value: &Value) -> Result<usize, Error> {
        match value {
            Value::Str(text) => Ok(text.len()),
            Value::List(list) => Ok(list.len()),
            Value::Map(map) => Ok(map.len()),
            _ => Err(Error::Type),
        }
    }

    /// The size that the old server gives the value, which quotas and size limits are measured in.
    pub(crate) fn value_bytes(vm: &Vm, value: &Value) -> usize {
        if !may_hold_handle(&value) || handles_made() == 0 || value.as_list().is_some_and(List::is_shallow) {
            return value.bytes();
        }
        size_through_handles(vm, value, &mut HashMap::default()).min(i64::MAX as usize)
    }
);
