//! What the operations share: their result types, and ways to fetch and edit operands.

use stampede_value::{Error, List, Str, Value};

use crate::exec::frame::Frame;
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

/// Lets `edit` change operand `a`, in place if nothing else will read it. `edit` must not fail, and must
/// own whatever else it uses, since another operand may be the same register.
#[inline(always)]
pub(super) fn edited(
    frame: Frame,
    instruction: &ProfiledInstruction,
    edit: impl FnOnce(&mut Value),
) -> Value {
    let mut value = frame.steal(instruction, instruction.a);
    edit(&mut value);
    value
}

#[inline(always)]
pub(super) fn edited_list(
    frame: Frame,
    instruction: &ProfiledInstruction,
    edit: impl FnOnce(&mut List),
) -> Value {
    let Value::List(mut list) = frame.steal(instruction, instruction.a) else {
        unreachable!("it was a list")
    };
    edit(&mut list);
    list.into()
}

#[inline(always)]
pub(super) fn edited_text(
    frame: Frame,
    instruction: &ProfiledInstruction,
    edit: impl FnOnce(&mut Str),
) -> Value {
    let Value::Str(mut text) = frame.steal(instruction, instruction.a) else {
        unreachable!("it was a string")
    };
    edit(&mut text);
    text.into()
}
