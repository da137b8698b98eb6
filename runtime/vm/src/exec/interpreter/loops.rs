//! The steps of `for` loops. Their state is what the old servers keep on the stack, so it can be saved.

use stampede_value::{Error, Map, Str, Value};

use super::operands::{Computed, Decided, both, first};
use crate::bytecode::Operand;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::{ProfiledInstruction, history};

#[inline(always)]
pub(super) fn next_in_range(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Decided {
    let current = both(frame, instruction).0.clone();
    let ((Value::Int(next), Value::Int(last)) | (Value::Obj(next), Value::Obj(last))) =
        (frame.register(instruction.a), frame.register(instruction.b))
    else {
        return Err(Error::Type);
    };
    if *last == i64::MAX {
        instruction.note(history::FAILED);
    }
    if *next > *last {
        return Ok(true);
    }
    if *next == i64::MAX {
        // The counter cannot pass the limit, so the limit comes down.
        *last -= 1;
    } else {
        *next += 1;
    }
    frame.register(instruction.dst).set(current);
    Ok(false)
}

/// A cursor is the next index, or a map's next key, which is unbound after the last.
#[inline]
pub(super) fn start(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    Ok(cursor_at_start(first(frame, instruction)))
}

#[inline]
pub(crate) fn cursor_at_start(collection: &Value) -> Value {
    match collection {
        Value::Map(map) => map.first_key().unwrap_or(&Value::Unbound).clone(),
        _ => Value::Int(1),
    }
}

#[inline(always)]
pub(super) fn next_item(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Decided {
    let cursor = frame.register(instruction.b);
    let at = |index: i64| index.wrapping_sub(1) as usize;
    let step = match (first(frame, instruction), &*cursor) {
        (Value::List(list), &Value::Int(index)) => {
            list.get(at(index)).map(|item| (item.clone(), Value::Int(index + 1)))
        }
        (Value::Str(text), &Value::Int(index)) if vm.dialect().has_loose_operators() => {
            text.get(at(index)).map(|byte| (Str::from_byte(*byte).into(), Value::Int(index + 1)))
        }
        (Value::Map(map), _) => {
            let [cursor, item] = [instruction.b, instruction.dst].map(|register| frame.at(register.offset()));
            let key = if instruction.c == Operand::NONE {
                std::ptr::null_mut()
            } else {
                frame.at(instruction.c.offset())
            };
            // SAFETY: lowering has made them all live registers.
            let has_entry = unsafe { next_entry(map, cursor, item, key) };
            if has_entry {
                instruction.note_result(frame.get(instruction.dst));
            }
            return Ok(!has_entry);
        }
        _ => return Err(Error::Type),
    };
    let Some((item, next)) = step else { return Ok(true) };
    instruction.note_result(&item);
    let key = cursor.replace(next);
    frame.register(instruction.dst).set(item);
    if instruction.c == Operand::NONE {
        key.release()
    } else {
        frame.register(instruction.c).set(key)
    }
    Ok(false)
}

/// Returns false if there is none.
///
/// # Safety
/// The places must be live registers, none of which is the one that keeps the map alive. `key` may be null.
#[inline(always)]
unsafe fn next_entry(map: &Map, cursor: *mut Value, item: *mut Value, key: *mut Value) -> bool {
    // SAFETY: passed on to the caller. `item` and `key` may be one, and are borrowed in turn.
    unsafe {
        if matches!(*cursor, Value::Unbound) {
            return false;
        }
        let Some((value, next)) = map.step(&*cursor) else { return false };
        let current = match next {
            Some(next) => (*cursor).replace(next.clone()),
            None => (*cursor).replace(Value::Unbound),
        };
        (*item).set(value.clone());
        if key.is_null() { current.release() } else { (*key).set(current) }
    }
    true
}
