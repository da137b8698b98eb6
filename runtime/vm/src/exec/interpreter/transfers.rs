//! Entering and leaving verbs, blocks and forks.

use stampede_value::{Error, Value};

use super::operands::{Computed, Decided};
use crate::bytecode::{Opcode, Operand, THIS, VARIABLES_START, reason};
use crate::exec::fork::Fork;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::exec::unwind::{Unwinding, enter_finally};
use crate::tier::{ProfiledInstruction, Status};

#[inline(always)]
pub(super) fn enter(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    for offset in (VARIABLES_START..instruction.aux).step_by(size_of::<Value>()) {
        frame.initialize(offset as usize, Value::Unbound);
    }
    Status::Next
}

#[inline(always)]
pub(super) fn nop(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    frame.consume(instruction);
    Status::Next
}

#[inline(always)]
pub(super) fn jump(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Decided {
    frame.consume(instruction);
    Ok(true)
}

pub(super) fn fork(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    start_fork(vm, frame, instruction, frame.get(instruction.a), |id| frame.register(instruction.dst).set(id))
}

/// `assign` puts the new task's id in the fork's variable, if it has one, before the variables are copied.
#[inline(always)]
pub(crate) fn start_fork(
    vm: &mut Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    delay: &Value,
    assign: impl FnOnce(Value),
) -> Computed {
    let delay = match *delay {
        Value::Int(seconds) => seconds as f64,
        Value::Float(seconds) if vm.dialect().has_loose_operators() => seconds,
        _ => return Err(Error::Type),
    };
    if !(0.0..f64::INFINITY).contains(&delay) {
        return Err(Error::InvArg);
    }
    let id = vm.with_host(|vm, host| host.admit_fork(&vm.world, frame.programmer()))?;
    if instruction.dst != Operand::NONE {
        assign(Value::Int(id));
    }
    frame.set_instruction(instruction);
    let fork = Fork::capture(frame, frame.code().forks[instruction.aux as usize].clone());
    vm.with_host(|_, host| host.enqueue_fork(id, delay, fork));
    Ok(Value::Int(id))
}

#[inline(always)]
fn finish(frame: Frame, instruction: &ProfiledInstruction, result: Value) -> Status {
    frame.release_all(instruction);
    frame.initialize(THIS.offset(), result);
    Status::Returned
}

#[inline(always)]
pub(super) fn return_value(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    finish(frame, instruction, frame.get(instruction.a).clone())
}

fn return_after_finally(frame: Frame, instruction: &ProfiledInstruction, result: Value) -> Status {
    enter_finally(frame, None, reason::RETURN, result)
        .unwrap_or_else(|result| finish(frame, instruction, result))
}

pub(super) fn return_through(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    frame.set_instruction(instruction);
    return_after_finally(frame, instruction, frame.get(instruction.a).clone())
}

pub(super) fn leave(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    frame.set_instruction(instruction);
    continue_leaving(frame, frame.position())
}

fn continue_leaving(frame: Frame, leave_index: usize) -> Status {
    let leave = &frame.code().instructions[leave_index];
    enter_finally(frame, leave.aux.checked_sub(1), reason::EXIT, leave_index.into()).unwrap_or_else(|_| {
        frame.release(leave.first_consumed as usize, frame.instruction().live_end());
        frame.go_to(leave.target as usize);
        Status::Jump
    })
}

pub(super) fn end_finally(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    let is_leave =
        |index: i64| frame.code().instructions.get(index as usize).is_some_and(|at| at.op == Opcode::Leave);
    frame.set_instruction(instruction);
    vm.unwinding = Some(match (frame.get(instruction.a).as_int(), frame.get(instruction.b).clone()) {
        (Some(reason::RETURN), result) => return return_after_finally(frame, instruction, result),
        (Some(reason::EXIT), Value::Int(index)) if is_leave(index) => {
            return continue_leaving(frame, index as usize);
        }
        (Some(reason::RAISE), Value::List(tuple)) if !tuple.is_empty() => {
            Unwinding::Raise { code: tuple[0].clone(), tuple: Some(tuple) }
        }
        (Some(reason::UNCAUGHT), _) => Unwinding::Uncaught,
        _ => return nop(vm, frame, instruction),
    });
    vm.unwind(frame)
}
