//! What the operations share: their result types, and ways to fetch and edit operands.

use stampede_value::{Error, Value};

use super::returning;
use crate::bytecode::Operand;
use crate::exec::edits::Subject;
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

/// All that the editor can put into its operand `a`.
#[inline]
pub(super) fn added_operands(frame: Frame, editor: &ProfiledInstruction) -> impl Iterator<Item = Operand> {
    let listed = frame.code().operand_list(editor).get(1..).unwrap_or_default();
    listed.iter().copied().chain([editor.b, editor.c]).filter(|operand| *operand != Operand::NONE)
}

/// Operand `a` of an instruction that edits it.
#[derive(Clone, Copy)]
pub(super) struct Edited<'a> {
    vm: &'a Vm,
    frame: Frame,
    instruction: &'a ProfiledInstruction,
}

#[inline(always)]
pub(super) fn edited<'a>(vm: &'a Vm, frame: Frame, instruction: &'a ProfiledInstruction) -> Edited<'a> {
    Edited { vm, frame, instruction }
}

impl Subject for Edited<'_> {
    #[inline(always)]
    fn get<'a>(self) -> &'a Value {
        self.frame.get(self.instruction.a)
    }

    #[inline(always)]
    fn may_be_unshared_text(self) -> bool {
        let Edited { instruction, .. } = self;
        instruction.may_take(instruction.a) && self.get().as_str().is_some_and(|text| text.ref_count() == 1)
            || instruction.is_returned && returning::may_reclaim(self.get())
    }

    #[inline(always)]
    fn take(self) -> Value {
        match self.instruction.is_returned {
            true => taken_to_return(self.vm, self.frame, self.instruction).by_words(),
            false => self.frame.steal(self.instruction, self.instruction.a),
        }
    }
}

/// Out of line, so that every other edit can keep its value in registers.
#[inline(never)]
fn taken_to_return(vm: &Vm, frame: Frame, instruction: &ProfiledInstruction) -> Value {
    let value = frame.steal(instruction, instruction.a);
    if returning::may_reclaim(&value) && !vm.limits.include_variables {
        returning::reclaim(vm, frame, instruction, &value);
    }
    value.by_words()
}
