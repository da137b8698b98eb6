//! Tests, as values and as branches.

use std::cmp::Ordering;

use stampede_value::{Error, Value, text};

use super::operands::{Computed, Decided, both, first};
use crate::bytecode::order;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::ProfiledInstruction;

#[inline(always)]
pub(super) fn not(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    Ok(Value::flag(!first(frame, instruction).is_true()))
}

#[inline(always)]
pub(super) fn are_equal(vm: &Vm, _: &ProfiledInstruction, a: &Value, b: &Value) -> Decided {
    Ok(are_alike(vm, a, b))
}

/// MOO's `==`.
#[inline(always)]
pub(crate) fn are_alike(vm: &Vm, a: &Value, b: &Value) -> bool {
    a.equals(b, false) || vm.promote_numbers && super::arithmetic::floats(vm, a, b).is_ok_and(|(a, b)| a == b)
}

#[inline(always)]
pub(super) fn equal(
    vm: &mut Vm,
    _: Frame,
    instruction: &ProfiledInstruction,
    a: &Value,
    b: &Value,
) -> Computed {
    are_equal(vm, instruction, a, b).map(|truth| Value::flag(truth == instruction.when))
}

#[inline(always)]
pub(super) fn are_ordered(vm: &Vm, instruction: &ProfiledInstruction, a: &Value, b: &Value) -> Decided {
    is_ordered(vm, instruction.detail, a, b)
}

/// `accepted` has the [`order`] bits.
#[inline(always)]
pub(crate) fn is_ordered(vm: &Vm, accepted: u8, a: &Value, b: &Value) -> Decided {
    let ordering = match (a, b) {
        (Value::Int(a), Value::Int(b)) => a.cmp(b),
        (Value::Float(a), Value::Float(b)) => a.partial_cmp(b).unwrap_or(Ordering::Equal),
        _ => compare(vm, a, b)?,
    };
    const { assert!(order::LESS == 1 && order::EQUAL == 2 && order::GREATER == 4) };
    Ok(accepted >> (ordering as i8 + 1) & 1 == 1)
}

fn compare(vm: &Vm, a: &Value, b: &Value) -> Result<Ordering, Error> {
    match (a, b) {
        (Value::Obj(_) | Value::Str(_) | Value::Err(_), _) if a.tag() == b.tag() => Ok(a.key_order(b, false)),
        // ToastStunt finds any two of these alike.
        (Value::Bool(_) | Value::Anon(_) | Value::Waif(_), _) if a.tag() == b.tag() => Ok(Ordering::Equal),
        _ => super::arithmetic::floats(vm, a, b).map(|(a, b)| a.partial_cmp(&b).unwrap_or(Ordering::Equal)),
    }
}

#[inline(always)]
pub(super) fn order(
    vm: &mut Vm,
    _: Frame,
    instruction: &ProfiledInstruction,
    a: &Value,
    b: &Value,
) -> Computed {
    are_ordered(vm, instruction, a, b).map(Value::flag)
}

pub(super) fn position(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (wanted, collection) = both(frame, instruction);
    position_in(vm, wanted, collection)
}

#[inline]
pub(crate) fn position_in(vm: &Vm, wanted: &Value, collection: &Value) -> Computed {
    let found = match (wanted, collection) {
        (wanted, Value::List(list)) => list.position(wanted, false),
        (wanted, Value::Map(map)) => map.position(wanted),
        (Value::Str(needle), Value::Str(haystack)) if vm.dialect().has_loose_operators() => {
            text::find(haystack, needle, false)
        }
        _ => return Err(Error::Type),
    };
    Ok(found.map_or(0, |offset| offset + 1).into())
}

#[inline(always)]
pub(super) fn jump_if(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Decided {
    let truth = first(frame, instruction).is_true();
    frame.consume(instruction);
    Ok(truth == instruction.when)
}
