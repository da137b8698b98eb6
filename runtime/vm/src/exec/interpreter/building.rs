//! List literals.

use stampede_value::{Error, List, Value};

use super::operands::{Computed, edited, first};
use crate::bytecode::Operand;
use crate::exec::edits::{self, Piece};
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::ProfiledInstruction;

#[inline(always)]
pub(super) fn check_list(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    first(frame, instruction).as_list().map(|_| Value::ZERO).ok_or(Error::Type)
}

/// Operand `a` is set if the first item is a splice whose list may be extended in place.
#[inline(always)]
pub(super) fn make_list(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let items = frame.code().operand_list(instruction);
    if items.iter().any(|item| item.is_splice()) {
        return splice(vm, frame, instruction, items);
    }
    let list = List::from_fn(
        items.len(),
        #[inline(always)]
        |at| frame.get(items[at]).clone(),
    );
    edits::check_literal(&vm.limits, items.len(), list.len(), list.item_bytes())?;
    Ok(list.into())
}

#[inline(always)]
fn splice(vm: &Vm, frame: Frame, instruction: &ProfiledInstruction, items: &[Operand]) -> Computed {
    let piece = |item: &Operand| match *item {
        item if !item.is_splice() => Piece::Item(frame.get(item)),
        item if item.is_special() => Piece::Arguments(frame.args()),
        item => Piece::Splice(frame.get(item)),
    };
    let extends =
        instruction.may_take(instruction.a) || instruction.is_returned && instruction.a != Operand::NONE;
    edits::splice(&vm.limits, extends.then(|| edited(vm, frame, instruction)), items.iter().map(piece))
}
