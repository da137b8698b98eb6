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
    Ok(match first(frame, instruction) {
        Value::Map(map) => map.keys().next().cloned().unwrap_or(Value::Unbound),
        _ => Value::Int(1),
    })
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
        (Value::Map(map), _) => return Ok(next_entry(frame, instruction, map)),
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

/// Returns whether the loop is over.
#[inline(always)]
fn next_entry(frame: Frame, instruction: &ProfiledInstruction, map: &Map) -> bool {
    let cursor = frame.register(instruction.b);
    if matches!(cursor, Value::Unbound) {
        return true;
    }
    let Some((item, next)) = map.step(cursor) else { return true };
    let key = match next {
        Some(next) => cursor.replace(next.clone()),
        None => cursor.replace(Value::Unbound),
    };
    frame.register(instruction.dst).set(instruction.fetch(item));
    if instruction.c == Operand::NONE {
        key.release()
    } else {
        frame.register(instruction.c).set(key)
    }
    false
}
