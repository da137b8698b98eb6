//! Editing in place across a call, as in `l = this:push(l, x)` where the verb ends with `return {@l, x}`.
//!
//! When the verb makes its last edit, the value is shared only with variables that nothing will read again:
//! the verb's own, and the one that the caller is about to overwrite. Between an edit that can no longer fail
//! and that assignment no MOO code runs and nothing can be raised, so those variables can give the value up.
//! Each gets an empty value of the same type, because machine code knows their types. A frame's arguments and
//! `this` are borrowed from such variables, so a frame that loses them must never look at them again.
//! The task can still run out of ticks or seconds in between, so this is not done while tracebacks show variables.

use stampede_value::{List, Map, Str, Value};

use super::operands::{added_operands, is_same};
use crate::bytecode::{Opcode, Operand, THIS, VARIABLES_START};
use crate::exec::frame::Frame;
use crate::tier::ProfiledInstruction;

/// A value with more references than a few verbs can hold is surely shared with something that lasts.
const MOST_REFERENCES: u32 = 6;
/// Anything smaller is copied sooner than its holders are found.
const FEWEST_BYTES: usize = 160;

#[inline(always)]
pub(super) fn may_reclaim(edit: &ProfiledInstruction, value: &Value) -> bool {
    let references = || match value {
        Value::List(list) => list.ref_count(),
        Value::Map(map) => map.ref_count(),
        _ => value.as_str().map_or(u32::MAX, Str::ref_count),
    };
    edit.is_returned && value.bytes() >= FEWEST_BYTES && references() <= MOST_REFERENCES
}

/// `value` is a counted copy of the operand `a` that `edit` is about to change.
#[inline(never)]
pub(super) fn reclaim(mut frame: Frame, edit: &ProfiledInstruction, value: &Value) {
    // These may be uncounted copies.
    let mut others = added_operands(frame, edit).chain([THIS]);
    if others.any(|operand| operand.is_special() || is_same(frame.get(operand), value)) {
        return;
    }
    give_up(frame, edit.a, value);
    while let Some(caller) = frame.caller().filter(|_| frame.header().extra.is_none()) {
        let (call, Some(next)) =
            (caller.instruction(), caller.code().instructions.get(caller.position() + 1))
        else {
            return;
        };
        let takes_result = matches!(call.op, Opcode::CallVerb | Opcode::Pass) && next.a == call.dst;
        if !takes_result
            || !matches!(next.op, Opcode::Move | Opcode::Return)
            || is_same(caller.get(THIS), value)
        {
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

fn give_up(frame: Frame, operand: Operand, value: &Value) {
    let is_variable =
        (VARIABLES_START as usize..frame.code().variables.end as usize).contains(&operand.offset());
    if operand.is_register() && is_variable && is_same(frame.get(operand), value) {
        frame.register(operand).set(match value {
            Value::List(_) => List::new().into(),
            Value::Map(_) => Map::new().into(),
            _ => Str::empty().into(),
        });
    }
}
