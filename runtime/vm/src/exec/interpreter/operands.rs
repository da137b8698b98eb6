//! What the operations share: their result types, and ways to fetch and edit operands.

use stampede_value::{Error, List, Str, Value};

use super::returning;
use crate::bytecode::Operand;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::ProfiledInstruction;

pub(super) type Computed = Result<Value, Error>;
pub(super) type Decided = Result<bool, Error>;

/// Operands `a` and `b`, noted for the JIT.
#[inline(always)]
pub(super) fn both<'a>(frame: Frame, instruction: &ProfiledInstruction) -> (&'a Value, &'a Value) {
    let b = frame.get(instruction.b);
    instruction.note_b(b);
    (first(frame, instruction), b)
}

/// Operand `a`, noted for the JIT.
#[inline(always)]
pub(super) fn first<'a>(frame: Frame, instruction: &ProfiledInstruction) -> &'a Value {
    let a = frame.get(instruction.a);
    instruction.note_a(a);
    a
}

/// Turns a MOO index into an offset.
#[inline(always)]
pub(super) fn offset(index: i64, length: usize) -> Result<usize, Error> {
    let offset = index.wrapping_sub(1) as usize;
    if offset < length { Ok(offset) } else { Err(Error::Range) }
}

/// Whether two lists, maps or strings are one block.
#[inline]
pub(super) fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::List(a), Value::List(b)) => a.ptr_eq(b),
        (Value::Map(a), Value::Map(b)) => a.ptr_eq(b),
        (Value::Str(a), Value::Str(b)) => a.ptr_eq(b),
        _ => false,
    }
}

/// All that the editor can put into its operand `a`.
#[inline]
pub(super) fn added_operands(frame: Frame, editor: &ProfiledInstruction) -> impl Iterator<Item = Operand> {
    let listed = frame.code().operand_list(editor).get(1..).unwrap_or_default();
    listed.iter().copied().chain([editor.b, editor.c]).filter(|operand| *operand != Operand::NONE)
}

/// Operand `a`, unshared if nothing else will read it, for an edit that can no longer fail.
#[inline(always)]
pub(super) fn taken_to_edit(vm: &Vm, frame: Frame, instruction: &ProfiledInstruction) -> Value {
    match instruction.is_returned {
        true => taken_to_return(vm, frame, instruction).by_words(),
        false => frame.steal(instruction, instruction.a),
    }
}

/// Out of line, so that every other edit can keep its value in registers.
#[inline(never)]
fn taken_to_return(vm: &Vm, frame: Frame, instruction: &ProfiledInstruction) -> Value {
    let value = frame.steal(instruction, instruction.a);
    if returning::may_reclaim(instruction, &value) && !vm.limits.include_variables {
        returning::reclaim(frame, instruction, &value);
    }
    value.by_words()
}

/// Whether operand `a`, which is this string, may well turn out to be unshared.
#[inline(always)]
pub(super) fn is_editable_text(instruction: &ProfiledInstruction, text: &Value) -> bool {
    instruction.may_take(instruction.a) && text.as_str().is_some_and(|text| text.ref_count() == 1)
        || returning::may_reclaim(instruction, text)
}

/// Lets `edit` change operand `a`, in place if nothing else will read it. `edit` must not fail, and must
/// own whatever else it uses, since another operand may be the same register.
#[inline(always)]
pub(super) fn edited(
    vm: &Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    edit: impl FnOnce(&mut Value),
) -> Value {
    let mut value = taken_to_edit(vm, frame, instruction);
    edit(&mut value);
    value
}

#[inline(always)]
pub(super) fn edited_list(
    vm: &Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    edit: impl FnOnce(&mut List),
) -> Value {
    let Value::List(mut list) = taken_to_edit(vm, frame, instruction) else { unreachable!("it was a list") };
    edit(&mut list);
    list.into()
}

#[inline(always)]
pub(super) fn edited_text(
    vm: &Vm,
    frame: Frame,
    instruction: &ProfiledInstruction,
    edit: impl FnOnce(&mut Str),
) -> Value {
    let Value::Str(mut text) = taken_to_edit(vm, frame, instruction) else { unreachable!("it was a string") };
    edit(&mut text);
    text.into()
}
