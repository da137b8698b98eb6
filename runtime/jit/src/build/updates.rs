//! Assignments that edit a property, or a part of a variable, where it lies.

use stampede_vm::abi::operators::Edit;
use stampede_vm::bytecode::{Opcode, Root};
use stampede_vm::tier::{ExitReason, history};

use super::builder::Builder;
use super::edits::{as_append_to_part, listed_operands, pieces};
use super::{control, failures};
use crate::hir::helpers::Helper;
use crate::hir::{Address, Lender, Node, Op, types};

/// What the instruction after an `Update` does, and its operands.
fn editor(b: &mut Builder) -> Option<(Edit, Vec<Node>)> {
    let at = b.frame().at + 1;
    let editor = &b.verb().instructions[at];
    let has_run = b.has_seen(history::TAKEN);
    let edit = match editor.op {
        _ if !has_run && (b.has_seen(history::PASSED) || editor.op == Opcode::Add) => return None,
        Opcode::MakeList => {
            let (pieces, spliced) = pieces(b, editor, true);
            return Some((Edit::Splice(spliced), pieces));
        }
        Opcode::SetRange => return Some((Edit::SetRange, listed_operands(b, editor))),
        Opcode::Add => Edit::Add,
        Opcode::Slice => Edit::Slice,
        Opcode::SetIndex => Edit::SetIndex,
        _ if b.verb().builtin(at)?.is_protected => return None,
        _ => Edit::Intrinsic(editor.intrinsic?),
    };
    Some((edit, b.read_plain_operands(editor)))
}

/// For `this.p = {@this.p[i..j], item}`.
fn queue_operands(b: &mut Builder) -> Option<[Node; 4]> {
    let editor = &b.verb().instructions[b.frame().at + 1];
    let (pieces, spliced) = (editor.op == Opcode::MakeList).then(|| pieces(b, editor, true))?;
    let (&[part, item], 1) = (&pieces[..], spliced) else { return None };
    let is_in_a_property = |b: &Builder, whole: Node| {
        let loaded = b.function.root(whole);
        matches!(b.function[loaded].op, Op::LoadValue { lender: Lender::World, .. }) && b.is_fresh(loaded)
    };
    as_append_to_part(b, part, item, is_in_a_property)
}

pub fn update(b: &mut Builder) {
    let instruction = b.instruction();
    let plan = &b.verb().updates[instruction.aux as usize];
    // A variable that is assigned in the middle of the statement no longer holds the outermost container.
    let is_stale = matches!(plan.root, Root::Variable(variable) if plan.path.first().is_none_or(|step| step.container != variable));
    let is_built_in =
        matches!(plan.root, Root::Property { site, .. } if !b.verb().properties[site as usize].is_ordinary);
    // A part of a list is seldom the list itself, so editing it would not change the target.
    let subject = b.read(instruction.a);
    let is_part = b.function[subject].op == Op::Helper(Helper::Sublist);
    let is_of_whole_property =
        matches!(plan.root, Root::Property { .. }) && plan.path.is_empty() && !is_built_in;
    if let Some(edited) = (is_part && is_of_whole_property).then(|| queue_operands(b)).flatten() {
        return update_in_place(b, Edit::AppendToPart, &edited);
    }
    match editor(b).filter(|_| !is_stale && !is_built_in && !is_part) {
        Some((edit @ Edit::Add, edited)) if b.has_seen(history::PASSED) => {
            let is_no_number = b.emit(Op::HasType(types::HEAP), &edited[..1]);
            failures::divert(b, is_no_number, |b| update_in_place(b, edit, &edited));
        }
        Some((edit, edited)) => return update_in_place(b, edit, &edited),
        None => {}
    }
    b.use_ticks(0);
    b.frame_mut().at += 1;
}

fn update_in_place(b: &mut Builder, edit: Edit, edited: &[Node]) {
    let instruction = b.instruction();
    let plan = &b.verb().updates[instruction.aux as usize];
    let (mut operands, site) = match plan.root {
        Root::Variable(_) => (Vec::new(), None),
        Root::Property { object, site } => (
            vec![b.read(object), b.frame().programmer()],
            Some(Address(b.verb().properties[site as usize].site_address)),
        ),
    };
    let steps: Vec<Node> =
        plan.path.iter().flat_map(|step| [step.container, step.key]).map(|it| b.read(it)).collect();
    operands.extend(steps.iter().chain(edited));
    let op = Op::Update { edit, depth: plan.path.len() as u8, site };
    let result = b.emit_with_exit(op, &operands, b.routine_exit(ExitReason::Error));
    let handed_over: Vec<Node> =
        steps.iter().step_by(2).chain(edited.first()).copied().chain([b.read(instruction.a)]).collect();
    if let Root::Variable(variable) = plan.root {
        b.overwrite(variable, result);
    }
    b.state.owed_ticks += plan.ticks;
    b.store_result(None, &handed_over);
    control::go_to(b, instruction.target as usize);
}
