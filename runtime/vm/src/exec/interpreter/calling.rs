//! Calls of verbs and built-ins.

use stampede_value::{Error, List, ObjId, Value};

use super::operands::first;
use crate::bytecode::{Operand, THIS};
use crate::exec::frame::{Extra, Frame};
use crate::exec::machine::Vm;
use crate::exec::metering::Moment;
use crate::tier::{Callee, Found, ProfiledInstruction, Status};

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
    // SAFETY: whatever empties the table pins the callees of the running frames first.
    match unsafe { find_callee(vm, frame, instruction, this).callee() } {
        Some(callee) => invoke(vm, frame, instruction, callee, this),
        None => resolve_and_call(vm, frame, instruction, this),
    }
}

#[inline(always)]
fn find_callee(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction, this: &Value) -> Found {
    let (Ok(receiver), Value::Str(name)) = (vm.receiver(this), frame.get(instruction.b)) else {
        return Found::UNKNOWN;
    };
    if !instruction.b.is_constant() {
        return vm.find_named_verb(name, this, receiver);
    }
    let site = &frame.code().call_sites[instruction.aux as usize];
    let selector = site.selector.get_or_init(|| vm.selectors.named(name));
    let found = vm.find_verb(selector, this, receiver);
    site.note(found, receiver.class, receiver.witness);
    found
}

/// For errors, and for verbs that no table holds.
#[inline(never)]
fn resolve_and_call(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction, this: &Value) -> Status {
    vm.top = Some(frame);
    let name = frame.get(instruction.b).as_str().filter(|_| arguments(frame, instruction).is_some());
    match name.ok_or(Error::Type).and_then(|name| vm.resolve(this, name)) {
        Ok(callee) => invoke_uncached(vm, frame, instruction, callee, this),
        Err(error) => vm.fail(frame, instruction, error),
    }
}

#[inline(always)]
pub(super) fn pass(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    // SAFETY: as for a call.
    match unsafe { vm.find_pass(frame.callee()).callee() } {
        Some(callee) if !vm.protected[instruction.aux as usize] => {
            invoke(vm, frame, instruction, callee, frame.get(THIS))
        }
        _ => resolve_and_pass(vm, frame, instruction),
    }
}

#[inline(never)]
fn resolve_and_pass(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    if vm.protected[instruction.aux as usize] || arguments(frame, instruction).is_none() {
        return call_builtin(vm, frame, instruction);
    }
    vm.top = Some(frame);
    match vm.resolve_pass(frame) {
        Ok(callee) => invoke_uncached(vm, frame, instruction, callee, frame.get(THIS)),
        Err(error) => {
            frame.set_instruction(instruction);
            vm.conclude(frame, Err(vm.pass_failure(frame, error)))
        }
    }
}

/// `callee` must be in a selector's table.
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
    match if is_deep { vm.enter_with_room(child) } else { vm.enter(child) } {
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
        vm.refresh();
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
        match frame.code().assigned_player {
            Operand::NONE => frame.player(),
            assigned => self.player_passed_on(frame.programmer(), frame.get(assigned), frame.player()),
        }
    }

    pub(crate) fn player_passed_on(&self, programmer: ObjId, assigned: &Value, original: ObjId) -> ObjId {
        assigned.as_obj().filter(|_| self.world.is_wizard(programmer)).unwrap_or(original)
    }
}
