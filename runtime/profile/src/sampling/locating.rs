//! Where a task was when it was interrupted, worked out at the stop that followed.
//!
//! The interpreter stops after the instruction that it was running, so its frames say it all. Machine code runs on to
//! a safepoint, by when it may have left inlined verbs, entered others, or returned. Its address says where it was.

use std::rc::Rc;

use stampede_vm::bytecode::Opcode;
use stampede_vm::{Activation, Code, Moment, Vm};

use super::timer::Interruption;
use super::unwinding::Unwinder;

/// An instruction of some code.
pub(crate) type Place = (Rc<Code>, usize);

pub(crate) struct Location {
    pub builtin: Option<&'static str>,
    /// Where it was in calls that are not among the frames, or not for certain, innermost first.
    pub inner: Vec<Place>,
    /// The innermost of the frames that it was in, and its instruction there.
    pub depth: usize,
    pub position: usize,
}

/// The commonest built-ins, such as `setadd()`, are instructions of their own.
fn builtin_at(vm: &Vm, code: &Code, index: usize) -> Option<&'static str> {
    let instruction = code.instructions.get(index)?;
    let is_builtin = instruction.intrinsic.is_some() || instruction.op == Opcode::CallBuiltin;
    is_builtin.then(|| vm.builtins().get(instruction.aux).name)
}

/// Whether the frames show a call at that place as under way, in which case they say more than it does.
fn is_in_call(frames: &[Activation<'_>], (code, index): &Place) -> bool {
    frames[1..].iter().any(|caller| std::ptr::eq(caller.code(), &**code) && caller.position() == *index)
}

fn by_frames(frames: &[Activation<'_>], moment: Moment) -> (usize, usize) {
    let position = frames[0].position();
    match moment {
        Moment::Interpreted(index) => (0, index),
        // Starting a verb and handing its result back count as part of the call.
        Moment::AtPosition | Moment::Ended if position == 0 && frames.len() > 1 => (1, frames[1].position()),
        _ => (0, position),
    }
}

/// `frames` are the running task's, innermost first.
pub(crate) fn locate(
    vm: &Vm,
    frames: &[Activation<'_>],
    moment: Moment,
    interruption: &Interruption,
    unwinder: &mut Unwinder,
) -> Location {
    let mut inner = Vec::new();
    let mut in_machine_code = None;
    unwinder.walk(interruption, |address| {
        // Both a return address and an interrupted program counter are just past what took the time.
        let before = address.wrapping_sub(1);
        let mut places = vm.unit_at(before).map(|unit| unit.origins(before)).unwrap_or_default();
        let Some((outermost, position)) = places.last() else { return true };
        let Some(depth) = frames.iter().position(|frame| std::ptr::eq(frame.code(), &**outermost)) else {
            inner.append(&mut places);
            return true;
        };
        let is_innermost = address == interruption.registers().program_counter;
        if is_innermost || !is_in_call(frames, &places[0]) {
            in_machine_code = Some((depth, *position));
            inner.extend(places.drain(..places.len() - 1));
        }
        false
    });
    let (depth, position) = in_machine_code.unwrap_or_else(|| by_frames(frames, moment));
    let builtin = match (inner.first(), moment) {
        (Some((code, index)), _) => builtin_at(vm, code, *index),
        (None, Moment::RanBuiltin(id)) if in_machine_code.is_none() => Some(vm.builtins().get(id).name),
        (None, Moment::AtPosition | Moment::Ended) if in_machine_code.is_none() => None,
        (None, _) => builtin_at(vm, frames[depth].code(), position),
    };
    Location { builtin, inner, depth, position }
}
