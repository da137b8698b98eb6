//! Arithmetic, concatenation and bit operations. Integers wrap.

use stampede_value::{Error, Value};

use super::operands::{Computed, both, edited, first};
use crate::bytecode::{Instruction, Opcode};
use crate::exec::edits;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::ProfiledInstruction;

#[inline(always)]
fn real(number: f64) -> Computed {
    if number.is_finite() { Ok(Value::Float(number)) } else { Err(Error::Float) }
}

#[inline(always)]
pub(super) fn floats(vm: &Vm, a: &Value, b: &Value) -> Result<(f64, f64), Error> {
    match (a, b) {
        (Value::Float(a), Value::Float(b)) => Ok((*a, *b)),
        (Value::Int(a), Value::Float(b)) if vm.promote_numbers => Ok((*a as f64, *b)),
        (Value::Float(a), Value::Int(b)) if vm.promote_numbers => Ok((*a, *b as f64)),
        _ => Err(Error::Type),
    }
}

#[inline(always)]
pub(super) fn add(
    vm: &mut Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    a: &Value,
    b: &Value,
) -> Computed {
    if a.is_heap() { concatenate(vm, frame, instruction) } else { add_numbers(vm, a, b) }
}

#[inline(always)]
pub(crate) fn add_numbers(vm: &Vm, a: &Value, b: &Value) -> Computed {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Ok(Value::Int(a.wrapping_add(*b))),
        (a, b) => floats(vm, a, b).and_then(|(a, b)| real(a + b)),
    }
}

#[inline]
fn concatenate(vm: &Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let room = || if instruction.detail == 0 { 0 } else { room_for_chain(frame, instruction) };
    edits::concatenate(vm, edited(vm, frame, instruction), frame.get(instruction.b), room)
}

/// What the rest of a chain such as `a + b + c` will add: exact as far as its operands are at hand.
fn room_for_chain(frame: Frame, first: &ProfiledInstruction) -> usize {
    let code = frame.code();
    let later = code.instructions[code.index_of(first) + 1..].iter().take(first.detail.into());
    let mut room = Instruction::USUAL_PIECE * usize::from(first.detail);
    for next in later.take_while(|next| next.continues_chain(first)) {
        room = room - Instruction::USUAL_PIECE + frame.get(next.b).as_str().map_or(0, |text| text.len());
    }
    room
}

#[inline(always)]
pub(crate) fn subtract(vm: &Vm, a: &Value, b: &Value) -> Computed {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Ok(Value::Int(a.wrapping_sub(*b))),
        (a, b) => floats(vm, a, b).and_then(|(a, b)| real(a - b)),
    }
}

#[inline(always)]
pub(crate) fn multiply(vm: &Vm, a: &Value, b: &Value) -> Computed {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Ok(Value::Int(a.wrapping_mul(*b))),
        (a, b) => floats(vm, a, b).and_then(|(a, b)| real(a * b)),
    }
}

#[inline(always)]
pub(crate) fn divide(vm: &Vm, a: &Value, b: &Value) -> Computed {
    match (a, b) {
        (Value::Int(_), Value::Int(0)) => Err(Error::Div),
        (Value::Int(a), Value::Int(b)) => Ok(Value::Int(a.wrapping_div(*b))),
        (a, b) => floats(vm, a, b).and_then(|(a, b)| if b == 0.0 { Err(Error::Div) } else { real(a / b) }),
    }
}

#[inline(always)]
pub(crate) fn modulo(vm: &Vm, a: &Value, b: &Value) -> Computed {
    let floors = vm.dialect().floors_modulus();
    match (a, b) {
        (Value::Int(_), Value::Int(0)) => Err(Error::Div),
        (Value::Int(a), Value::Int(b)) => {
            let remainder = a.wrapping_rem(*b);
            let unchanged = !floors || remainder >= 0 && (0..1 << 62).contains(b);
            Ok(Value::Int(if unchanged { remainder } else { remainder.wrapping_add(*b).wrapping_rem(*b) }))
        }
        (a, b) => match floats(vm, a, b)? {
            (_, 0.0) => Err(Error::Div),
            (a, b) => real(if floors { (a % b + b) % b } else { a % b }),
        },
    }
}

pub(super) fn power(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (base, exponent) = both(frame, instruction);
    raised(vm, base, exponent)
}

pub(crate) fn raised(vm: &Vm, base: &Value, exponent: &Value) -> Computed {
    let (base, exponent) = match (base, exponent) {
        (Value::Int(base), Value::Int(exponent)) => {
            return integer_power(vm, *base, *exponent).map(Value::Int);
        }
        (Value::Float(base), Value::Int(exponent)) => (*base, *exponent as f64),
        (a, b) => floats(vm, a, b)?,
    };
    let result = base.powf(exponent);
    // C's pow() reports an underflow as an error too.
    if result == 0.0 && base != 0.0 { Err(Error::Float) } else { real(result) }
}

fn integer_power(vm: &Vm, base: i64, exponent: i64) -> Result<i64, Error> {
    Ok(match (base, exponent) {
        (0, ..0) => return Err(Error::Div),
        (1, _) => 1,
        (-1, ..0) if (exponent % 2 == 0) != vm.dialect().flips_negative_powers_of_minus_one() => 1,
        (-1, ..0) => -1,
        (_, ..0) => 0,
        _ => (0..64 - exponent.leading_zeros()).rev().fold(1, |result: i64, bit| {
            result.wrapping_mul(result).wrapping_mul(if exponent >> bit & 1 == 1 { base } else { 1 })
        }),
    })
}

pub(super) fn bitwise(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (a, b) = both(frame, instruction);
    bits(instruction.op, a, b)
}

#[inline]
pub(crate) fn bits(op: Opcode, a: &Value, b: &Value) -> Computed {
    let (&Value::Int(a), &Value::Int(b)) = (a, b) else { return Err(Error::Type) };
    Ok(Value::Int(match op {
        Opcode::BitAnd => a & b,
        Opcode::BitOr => a | b,
        Opcode::BitXor => a ^ b,
        _ if !(0..=64).contains(&b) => return Err(Error::InvArg),
        Opcode::ShiftLeft => a.unbounded_shl(b as u32),
        _ => (a as u64).unbounded_shr(b as u32) as i64,
    }))
}

pub(super) fn negate(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    negated(first(frame, instruction))
}

pub(crate) fn negated(number: &Value) -> Computed {
    match number {
        Value::Int(number) => Ok(Value::Int(number.wrapping_neg())),
        Value::Float(number) => Ok(Value::Float(-number)),
        _ => Err(Error::Type),
    }
}

pub(super) fn complement(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    first(frame, instruction).as_int().map(|number| Value::Int(!number)).ok_or(Error::Type)
}
