//! Variables, arguments and scattering assignment.

use stampede_lang::ast::Predefined;
use stampede_value::{Error, List, Value};

use super::operands::{Computed, Decided, first};
use crate::bytecode::Need;
use crate::exec::edits::offset;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::{ProfiledInstruction, Status, type_bit};

#[inline(always)]
pub(super) fn copy(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    Ok(frame.steal(instruction, instruction.a))
}

#[inline(always)]
pub(super) fn load(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    match frame.get(instruction.a) {
        Value::Unbound => Err(Error::VarNf),
        value => Ok(value.clone()),
    }
}

pub(super) fn predefined(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let value = frame.predefined(Predefined::ALL[instruction.aux as usize]);
    instruction.note_result(&value);
    Ok(value)
}

#[inline(always)]
pub(super) fn argument(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let index = frame.get(instruction.b).as_int().ok_or(Error::Type)?;
    Ok(instruction.fetch(&frame.args()[offset(index, frame.args().len())?]))
}

#[inline(always)]
pub(super) fn argument_count(_: &mut Vm, frame: Frame, _: &ProfiledInstruction) -> Computed {
    Ok(frame.args().len().into())
}

/// The source is never one of the targets, and `dst` is written only with an error.
pub(super) fn scatter(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    let plan = &frame.code().scatters[instruction.aux as usize];
    if !instruction.a.is_special() {
        first(frame, instruction);
    }
    let Some(mut items) = frame.items(instruction.a) else { return vm.fail(frame, instruction, Error::Type) };
    let spare =
        items.len().checked_sub(plan.required).filter(|spare| plan.has_rest || *spare <= plan.optional);
    let Some(mut spare) = spare else { return vm.fail(frame, instruction, Error::Args) };
    let rest_length = spare.saturating_sub(plan.optional);
    for (&(target, need), seen) in plan.targets.iter().zip(&plan.seen) {
        let (value, used) = match need {
            Need::Optional if spare == 0 => continue,
            Need::Rest => (List::from_slice(&items[..rest_length]).into(), rest_length),
            _ => (items[0].clone(), 1),
        };
        spare -= usize::from(need == Need::Optional);
        items = &items[used..];
        seen.set(seen.get() | type_bit(&value));
        frame.register(target).set(value);
    }
    Status::Next
}

#[inline(always)]
pub(super) fn jump_if_longer(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Decided {
    Ok(frame.items(instruction.a).is_some_and(|items| items.len() > instruction.aux as usize))
}
