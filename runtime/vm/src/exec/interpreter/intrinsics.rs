//! The everyday cases of the commonest built-ins. Anything else, and every error, goes to the built-in itself.

use stampede_value::{List, NOTHING, Value};

use super::operands::edited;
use crate::bytecode::{Intrinsic, Operand};
use crate::exec::edits;
use crate::exec::frame::{Frame, borrow};
use crate::exec::machine::Vm;
use crate::tier::{ProfiledInstruction, Status, history};

#[inline(never)]
pub(super) fn run(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    match attempt(vm, frame, instruction) {
        Some(result) => {
            frame.complete(instruction, result);
            Status::Next
        }
        None => call(vm, frame, instruction),
    }
}

#[inline(never)]
fn call(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    instruction.note(history::FAILED);
    frame.set_instruction(instruction);
    vm.top = Some(frame);
    vm.ticks += i64::from(instruction.late_ticks);
    let result = if instruction.intrinsic == Some(Intrinsic::ArgCount) {
        vm.call_builtin(instruction.aux, &[List::from_slice(frame.args()).into()])
    } else {
        let operands = [instruction.a, instruction.b, instruction.c];
        let count = operands.iter().take_while(|operand| **operand != Operand::NONE).count();
        let args = operands
            .map(|operand| borrow(if operand.is_special() { &Value::ZERO } else { frame.get(operand) }));
        // SAFETY: `ManuallyDrop<Value>` is laid out like `Value`.
        vm.call_builtin(instruction.aux, unsafe { std::slice::from_raw_parts(args.as_ptr().cast(), count) })
    };
    vm.conclude(frame, result)
}

#[inline(always)]
pub(super) fn attempt(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Option<Value> {
    if vm.protected[instruction.aux as usize] {
        return None;
    }
    let operand = |operand: Operand| if operand.is_special() { &Value::Unbound } else { frame.get(operand) };
    let (a, b) = (operand(instruction.a), operand(instruction.b));
    instruction.note_a(a);
    instruction.note_b(b);
    Some(match (instruction.intrinsic?, a, b) {
        (Intrinsic::Length, Value::List(list), _) => list.len().into(),
        (Intrinsic::Length, Value::Str(text), _) => text.len().into(),
        (Intrinsic::Length, Value::Map(map), _) => map.len().into(),
        (Intrinsic::ArgCount, ..) => frame.args().len().into(),
        (Intrinsic::TypeOf, ..) => Value::Int(a.tag() as i64 & 15),
        (Intrinsic::Valid, Value::Obj(id), _) => Value::flag(vm.world.valid(*id)),
        (Intrinsic::ToInt, Value::Int(number) | Value::Obj(number), _) => Value::Int(*number),
        (Intrinsic::ToInt, Value::Float(number), _) if number.abs() < i64::MAX as f64 => {
            Value::Int(*number as i64)
        }
        (Intrinsic::ToFloat, Value::Int(number), _) => Value::Float(*number as f64),
        (Intrinsic::ToFloat, Value::Float(number), _) => Value::Float(*number),
        (Intrinsic::Abs, Value::Int(number), _) => Value::Int(number.wrapping_abs()),
        (Intrinsic::Abs, Value::Float(number), _) => Value::Float(number.abs()),
        (Intrinsic::Sqrt, Value::Float(number), _) if *number >= 0.0 => Value::Float(number.sqrt()),
        (which @ (Intrinsic::Min | Intrinsic::Max), ..) => {
            let best = extreme(which == Intrinsic::Max, a, b)?;
            if instruction.c.is_special() {
                best
            } else {
                extreme(which == Intrinsic::Max, best, frame.get(instruction.c))?
            }
            .clone()
        }
        (Intrinsic::CallerPerms, ..) => Value::Obj(frame.caller().map_or(NOTHING, Frame::programmer)),
        (Intrinsic::TicksLeft, ..) => Value::Int(vm.ticks + i64::from(instruction.late_ticks)),
        (intrinsic, ..) if intrinsic.edits() => {
            let c = (instruction.c != Operand::NONE).then(|| frame.get(instruction.c));
            return edits::intrinsic(&vm.limits, intrinsic, edited(vm, frame, instruction), b, c);
        }
        _ => return None,
    })
}

#[inline(always)]
fn extreme<'a>(is_max: bool, best: &'a Value, other: &'a Value) -> Option<&'a Value> {
    let (low, high) = if is_max { (best, other) } else { (other, best) };
    let other_wins = match (low, high) {
        (Value::Int(low), Value::Int(high)) => low < high,
        (Value::Float(low), Value::Float(high)) => low < high,
        _ => return None,
    };
    Some(if other_wins { other } else { best })
}
