//! Calls of verbs and built-ins.

use stampede_value::{Error, List, ObjId, Value};

use super::operands::first;
use crate::bytecode::{Operand, THIS};
use crate::exec::frame::{Extra, Frame};
use crate::exec::machine::Vm;
use crate::exec::metering::Moment;
use crate::tier::{Callee, ProfiledInstruction, Status};

/// Lays the arguments out after the frame, unless one splice already holds them. Also gives the place for
/// the callee's frame. `None` means that the splice is not a list.
#[inline(always)]
fn arguments<'a>(frame: Frame, instruction: &ProfiledInstruction) -> Option<(&'a [Value], *mut Value)> {
    let start = frame.end();
    match *frame.code().operand_list(instruction) {
        [only] if only.is_splice() => Some((frame.items(only)?, start)),
        // SAFETY: the stack has a margin for a frame's outgoing arguments.
        ref operands => unsafe {
            for (index, operand) in operands.iter().enumerate() {
                Value::read(frame.get(*operand)).write(start.add(index));
            }
            Some((std::slice::from_raw_parts(start, operands.len()), start.add(operands.len())))
        },
    }
}

#[inline(always)]
pub(super) fn call_verb(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    let this = first(frame, instruction);
    if let Some(callee) = cached_callee(vm, frame, instruction, this) {
        return invoke(vm, frame, instruction, callee, this);
    }
    look_up_and_call(vm, frame, instruction, this)
}

/// What the call site remembers for this receiver and name.
#[inline(always)]
pub(crate) fn cached_callee<'a>(
    vm: &Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    this: &Value,
) -> Option<&'a Callee> {
    let has_name =
        |callee: &Callee| instruction.b.is_constant() || callee.verb_variable == *frame.get(instruction.b);
    frame.code().call_sites[instruction.aux as usize].find(vm.calls.epoch, vm.receiver_class(this)?, has_name)
}

#[inline(never)]
fn look_up_and_call(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction, this: &Value) -> Status {
    vm.top = Some(frame);
    let name = frame.get(instruction.b).as_str().filter(|_| arguments(frame, instruction).is_some());
    let callee = match name.ok_or(Error::Type).and_then(|name| vm.resolve(this, name)) {
        Ok(callee) => callee,
        Err(error) => return vm.fail(frame, instruction, error),
    };
    if this.as_anon().is_some() {
        return invoke_uncached(vm, frame, instruction, callee, this);
    }
    // A computed name is matched with the `verb` variable, which has lost any leading colon.
    if let Some(class) = vm.receiver_class(this).filter(|_| callee.verb_variable == *frame.get(instruction.b))
    {
        frame.code().call_sites[instruction.aux as usize].remember(vm.calls.epoch, class, &callee);
    }
    invoke(vm, frame, instruction, &callee, this)
}

#[inline(always)]
pub(super) fn pass(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    let current = frame.callee();
    if current.pass_epoch.get() == vm.calls.epoch && !vm.protected[instruction.aux as usize] {
        // SAFETY: within its epoch, the call cache owns the callee.
        return invoke(vm, frame, instruction, unsafe { &*current.passes_to.get() }, frame.get(THIS));
    }
    look_up_and_pass(vm, frame, instruction)
}

#[inline(never)]
fn look_up_and_pass(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    if vm.protected[instruction.aux as usize] || arguments(frame, instruction).is_none() {
        return call_builtin(vm, frame, instruction);
    }
    vm.top = Some(frame);
    let current = frame.callee();
    match vm.resolve_pass(frame) {
        Ok(callee) if current.definer.as_obj().is_none() => {
            invoke_uncached(vm, frame, instruction, callee, frame.get(THIS))
        }
        Ok(callee) => {
            current.passes_to.set(&*callee);
            current.pass_epoch.set(vm.calls.epoch);
            invoke(vm, frame, instruction, &callee, frame.get(THIS))
        }
        Err(error) => {
            frame.set_instruction(instruction);
            vm.conclude(frame, Err(vm.pass_failure(frame, error)))
        }
    }
}

/// `callee` must be in the call cache.
#[inline(always)]
fn invoke(
    vm: &mut Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    callee: &Callee,
    this: &Value,
) -> Status {
    let Some((args, place)) = arguments(frame, instruction) else {
        return vm.fail(frame, instruction, Error::Type);
    };
    let is_deep = u32::from(frame.header().depth) >= vm.unchecked_depth;
    if is_deep && let Err(error) = vm.check_depth(frame) {
        return vm.fail(frame, instruction, error);
    }
    frame.set_instruction(instruction);
    let child = Frame::push(place, Some(frame), callee, this, vm.callee_player(frame), args);
    match if is_deep { vm.enter_deep(child) } else { vm.enter(child) } {
        Status::Returned => {
            frame.complete(instruction, child.take_result());
            Status::Next
        }
        status => vm.after_call(frame, child, status),
    }
}

fn invoke_uncached(
    vm: &mut Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    callee: std::rc::Rc<Callee>,
    this: &Value,
) -> Status {
    frame.set_instruction(instruction);
    let args = List::from_slice(arguments(frame, instruction).map_or(&[], |(args, _)| args));
    let call = vm.prepare_call(Extra::new(callee, this.clone(), args), None);
    vm.conclude(frame, Err(call.unwrap_or_else(Into::into)))
}

#[inline(always)]
pub(super) fn call_builtin(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    let Some((args, _)) = arguments(frame, instruction) else {
        return vm.fail(frame, instruction, Error::Type);
    };
    frame.set_instruction(instruction);
    vm.top = Some(frame);
    let settle = |vm: &mut Vm| {
        vm.refresh_calls();
        vm.take_samples(Moment::RanBuiltin(instruction.aux));
    };
    match vm.call_builtin(instruction.aux, args) {
        Ok(value) => {
            let value = value.by_words();
            settle(vm);
            frame.complete(instruction, value);
            Status::Next
        }
        Err(stop) => {
            settle(vm);
            vm.conclude(frame, Err(stop))
        }
    }
}

impl Vm {
    /// Only a wizard's change to `player` reaches the verbs it calls.
    #[inline(always)]
    pub(crate) fn callee_player(&self, frame: Frame) -> ObjId {
        let assigned = frame.code().assigned_player;
        match assigned != Operand::NONE && self.world.is_wizard(frame.programmer()) {
            true => frame.get(assigned).as_obj().unwrap_or(frame.player()),
            false => frame.player(),
        }
    }
}
