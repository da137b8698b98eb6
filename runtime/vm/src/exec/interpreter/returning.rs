//! Editing in place across a call, as in `l = this:push(l, x)` where the verb ends with `return {@l, x}`.
//!
//! When the verb makes its last edit, the value is shared only with variables that nothing will read again:
//! the verb's own, and the one that the caller is about to overwrite. Between an edit that can no longer fail
//! and that assignment no MOO code runs and nothing can be raised, so those variables can give the value up.
//! Each gets an empty value of the same type, because machine code knows their types. A frame's arguments and
//! `this` are borrowed from such variables, so a frame that loses them must never look at them again.
//! The task can still run out of ticks or seconds in between, so this is not done while tracebacks show variables.
//!
//! Machine code does the same for the verbs inlined in it. Its variables are out of reach of a verb that it calls, so
//! where a large value is at stake, both that call and the edit are left to the interpreter.

use stampede_value::{List, Map, Str, Value};

use super::operands::added_operands;
use crate::bytecode::{Opcode, Operand, THIS, VARIABLES_START};
use crate::exec::edits::is_same;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::{ProfiledInstruction, history};

/// A value with more references than a few verbs can hold is surely shared with something that lasts.
const MOST_REFERENCES: u32 = 6;
/// Anything smaller is copied sooner than its holders are found.
const FEWEST_BYTES: usize = 160;
/// Likewise, sooner than machine code is left.
const FEWEST_BYTES_FOR_AN_EXIT: usize = 2048;

#[inline(always)]
pub(super) fn may_reclaim(value: &Value) -> bool {
    let references = || match value {
        Value::List(list) => list.ref_count(),
        Value::Map(map) => map.ref_count(),
        _ => value.as_str().map_or(u32::MAX, Str::ref_count),
    };
    value.bytes() >= FEWEST_BYTES && references() <= MOST_REFERENCES
}

/// The caller and its next instruction, if that could give up a variable that the call has been passed.
fn lender<'a>(frame: Frame) -> Option<(Frame, &'a ProfiledInstruction)> {
    let caller = frame.caller().filter(|_| frame.header().extra.is_none())?;
    let (call, next) = (caller.instruction(), caller.code().instructions.get(caller.position() + 1)?);
    let arguments = caller.code().operand_list(call);
    let could_give = match next.op {
        Opcode::Move => arguments.contains(&next.dst),
        Opcode::Return => {
            arguments.iter().any(|argument| argument.is_special() || is_variable(caller, *argument))
        }
        _ => false,
    };
    (matches!(call.op, Opcode::CallVerb | Opcode::Pass) && next.a == call.dst && could_give)
        .then_some((caller, next))
}

/// Whether machine code should leave a frame's last edit to the interpreter.
#[inline]
pub(crate) fn is_worth_reclaiming(frame: Frame, value: &Value) -> bool {
    value.bytes() >= FEWEST_BYTES_FOR_AN_EXIT
        && may_reclaim(value)
        && frame.args().iter().any(|argument| is_same(argument, value))
        && lender(frame).is_some()
}

/// `value` is a counted copy of the operand `a` that `edit` is about to change.
#[inline(never)]
pub(super) fn reclaim(vm: &Vm, mut frame: Frame, edit: &ProfiledInstruction, value: &Value) {
    // These may be uncounted copies.
    let mut others = added_operands(frame, edit).chain([THIS]);
    if others.any(|operand| operand.is_special() || is_same(frame.get(operand), value)) {
        return;
    }
    give_up(frame, edit.a, value);
    while let Some((caller, next)) = lender(frame).filter(|(caller, _)| !is_same(caller.get(THIS), value)) {
        let call = caller.instruction();
        if is_worth_reclaiming(frame, value) && call.history.get() & history::LENDS == 0 {
            call.note(history::LENDS);
            if frame.header().has_compiled_caller {
                vm.has_new_lender.set(true);
                vm.signals().interrupt();
            }
        }
        if frame.header().has_compiled_caller {
            return;
        }
        frame.header().arg_count = 0;
        if next.op == Opcode::Move {
            return give_up(caller, next.dst, value);
        }
        caller.code().operand_list(call).iter().for_each(|argument| give_up(caller, *argument, value));
        frame = caller;
    }
}

fn is_variable(frame: Frame, operand: Operand) -> bool {
    operand.is_register()
        && (VARIABLES_START as usize..frame.code().variables.end as usize).contains(&operand.offset())
}

fn give_up(frame: Frame, operand: Operand, value: &Value) {
    if is_variable(frame, operand) && is_same(frame.get(operand), value) {
        frame.register(operand).set(match value {
            Value::List(_) => List::new().into(),
            Value::Map(_) => Map::new().into(),
            _ => Str::empty().into(),
        });
    }
}
