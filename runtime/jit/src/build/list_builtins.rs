//! `setadd()` and its kin, as searches and simple edits that other passes can see.

use stampede_vm::Limits;
use stampede_vm::abi::operators::Edit;
use stampede_vm::bytecode::Intrinsic;

use super::builder::Builder;
use super::edits;
use crate::hir::helpers::Helper;
use crate::hir::{Condition, IntOp, Node, Op, types};

pub fn call(b: &mut Builder, intrinsic: Intrinsic) {
    let mut operands = b.read_plain_operands(b.instruction());
    let is_of_list = !matches!(intrinsic, Intrinsic::MapDelete | Intrinsic::ListSet);
    // A last edit of a list that exists may first have to take it from the callers.
    let may_reclaim = edits::is_last_edit(b) && b.function.items(operands[0]).is_none();
    if !is_of_list || !b.is_plain() || may_reclaim {
        return edits::generic(b, Edit::Intrinsic(intrinsic), &operands);
    }
    operands[0] = b.guard(operands[0], types::LIST, b.failure_exit());
    let position_at = if intrinsic == Intrinsic::ListDelete { 1 } else { 2 };
    if let Some(position) = operands.get_mut(position_at) {
        *position = b.guard(*position, types::INT, b.failure_exit());
    }
    // The built-in's arguments must fit in a list too.
    let bytes = b.cursor().total(Op::Bytes, &operands);
    let room = b.request.settings.list_bytes - Limits::LIST_OVERHEAD;
    b.checked_with(Condition::LessOrEqual, bytes, room as i64, b.failure_exit());
    let (list, item) = (operands[0], operands[1]);
    let result = match (intrinsic, operands.get(2)) {
        (Intrinsic::ListDelete, _) => delete(b, list, item),
        (Intrinsic::SetAdd, _) => {
            let position = b.emit(Op::Helper(Helper::Position), &[list, item]);
            b.either(position, |_| list, |b| b.emit_with_exit(Op::Append, &[list, item], b.failure_exit()))
        }
        (Intrinsic::SetRemove, _) => {
            let position = b.emit(Op::Helper(Helper::Position), &[list, item]);
            let remove = |b: &mut Builder| {
                let offset = b.compute_with(IntOp::Add, position, -1);
                let offset = b.pinned(offset);
                b.emit(Op::Helper(Helper::WithoutItem), &[list, offset])
            };
            b.either(position, remove, |_| list)
        }
        (Intrinsic::ListAppend, None) => b.emit_with_exit(Op::Append, &[list, item], b.failure_exit()),
        (Intrinsic::ListAppend, Some(&after)) => insert(b, list, after, item),
        (_, before) => {
            let before = before.copied().unwrap_or_else(|| b.int(1));
            let offset = b.compute_with(IntOp::Add, before, -1);
            insert(b, list, offset, item)
        }
    };
    let is_known = b.function.items(result).is_some();
    b.complete(result, if is_known { &[] } else { std::slice::from_ref(&list) });
}

fn insert(b: &mut Builder, list: Node, offset: Node, item: Node) -> Node {
    let length = b.emit(Op::Length, &[list]);
    let beyond = b.compute_with(IntOp::Add, length, 1);
    let offset = b.checked(Condition::Below, offset, beyond, b.failure_exit());
    b.emit_with_exit(Op::Insert, &[list, offset, item], b.failure_exit())
}

/// The items are often known, as in `@listdelete(args, 1)`.
fn delete(b: &mut Builder, list: Node, index: Node) -> Node {
    let offset = b.compute_with(IntOp::Add, index, -1);
    let length = b.emit(Op::Length, &[list]);
    let offset = b.checked(Condition::Below, offset, length, b.failure_exit());
    match b.function.items(list).zip(b.function.word(offset)) {
        Some((items, offset)) => {
            let mut items = items.to_vec();
            items.remove(offset as usize);
            edits::new_list(b, &items)
        }
        None => b.emit(Op::Helper(Helper::WithoutItem), &[list, offset]),
    }
}
