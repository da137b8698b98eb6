//! List literals.

use stampede_value::{Error, List, Value};

use super::operands::{Computed, first, taken_to_edit};
use crate::bytecode::Operand;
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
    check_size(vm, items, list.len(), list.item_bytes())?;
    Ok(list.into())
}

#[inline(always)]
fn check_size(vm: &Vm, items: &[Operand], length: usize, bytes: usize) -> Result<(), Error> {
    if items.len() > 1 { vm.limits.check_list(length, bytes) } else { vm.limits.check_first_item(bytes) }
}

#[inline(always)]
fn splice(vm: &Vm, frame: Frame, instruction: &ProfiledInstruction, items: &[Operand]) -> Computed {
    let (mut length, mut bytes) = (0, 0);
    for &item in items {
        let (count, size) = if !item.is_splice() {
            (1, frame.get(item).bytes())
        } else if item.is_special() {
            (frame.args().len(), frame.args().iter().map(Value::bytes).sum())
        } else {
            frame.get(item).as_list().map(|list| (list.len(), list.item_bytes())).ok_or(Error::Type)?
        };
        length += count;
        bytes += size;
    }
    check_size(vm, items, length, bytes)?;
    let extends =
        instruction.may_take(instruction.a) || instruction.is_returned && instruction.a != Operand::NONE;
    let (mut list, rest) = match extends {
        true => {
            let Value::List(mut list) = taken_to_edit(vm, frame, instruction) else {
                unreachable!("it was a list")
            };
            if length > list.len() {
                list.reserve(length - list.len());
            }
            (list, &items[1..])
        }
        _ if length == 0 => (List::new(), &items[..0]),
        _ => (List::with_capacity(length), items),
    };
    for &item in rest {
        if !item.is_splice() {
            list.push(frame.get(item).clone());
        } else if item.is_special() {
            list.extend_from_slice(frame.args());
        } else if let Value::List(spliced) = frame.get(item) {
            list.append(spliced);
        }
    }
    Ok(list.into())
}
