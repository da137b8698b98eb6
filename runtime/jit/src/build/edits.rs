//! Operations that give a new list, string or map, often a changed copy of an old one.

use std::rc::Rc;

use stampede_value::Error;
use stampede_vm::Limits;
use stampede_vm::abi::operators::Edit;
use stampede_vm::bytecode::{Instruction, Opcode, Operand};
use stampede_vm::tier::ExitReason;

use super::builder::Builder;
use super::state::{self, CallArguments, FrameState};
use super::{failures, operators, variables};
use crate::hir::helpers::Helper;
use crate::hir::{Condition, IntOp, Node, Op, types};

const MOST_PIECES: usize = 12;

/// How many callers return the result at once, and whether the next one overwrites a variable with it.
fn callers_that_give_up(b: &Builder) -> (usize, Option<Operand>) {
    let mut returning = 0;
    for caller in b.state.frames.iter().rev().skip(1) {
        let instructions = &b.request.verbs[caller.verb].instructions;
        match &instructions[caller.at + 1] {
            next if next.a != instructions[caller.at].dst => return (returning, None),
            next if next.op == Opcode::Return => returning += 1,
            next => {
                return (
                    returning,
                    (next.op == Opcode::Move && !next.dst.is_temporary()).then_some(next.dst),
                );
            }
        }
    }
    (returning, None)
}

pub fn is_last_edit(b: &Builder) -> bool {
    b.instruction().is_returned && !b.request.settings.shows_variables
}

/// Leaves to the interpreter a last edit of a large argument that the outermost frame's caller could give up.
fn offer_to_caller(b: &mut Builder, subject: Node) {
    let may_be_argument =
        matches!(b.function[b.function.root(subject)].op, Op::Argument(_) | Op::ArgumentAt | Op::Parameter);
    if is_last_edit(b)
        && may_be_argument
        && b.types(subject) & types::HEAP != 0
        && callers_that_give_up(b).0 + 1 == b.state.frames.len()
    {
        let frame = b.floating(Op::Frame(0));
        let is_worth_it = b.emit(Op::Helper(Helper::IsWorthReclaiming), &[frame, subject]);
        b.check(is_worth_it, false, b.routine_exit(ExitReason::Interpreted));
    }
}

/// Finishes an edit. If the verb returns its result at once, the variables that nothing will read again give up the
/// subject, as they do in the interpreter, so that no later snapshot keeps it from being edited in place.
fn complete(b: &mut Builder, result: Node, subject: Node) {
    let gives_up = is_last_edit(b);
    b.complete(result, &[subject]);
    if !gives_up || b.types(subject) & types::HEAP == 0 {
        return;
    }
    let (returning, overwritten) = callers_that_give_up(b);
    let (root, zero) = (b.function.root(subject), b.int(0));
    let is_subject = |value: Node| b.function.root(value) == root;
    let first_ending = b.state.frames.len() - 1 - returning;
    if b.state.frames[first_ending.saturating_sub(1)..].iter().any(|frame| is_subject(frame.this())) {
        return;
    }
    let (callers, ending) = b.state.frames.split_at_mut(first_ending);
    // The outermost frame keeps its variables where machine code has left them, if it was entered at a loop.
    let give_up = |register: &mut Node| {
        if is_subject(*register) && !matches!(b.function[root].op, Op::Register(_)) {
            *register = zero;
        }
    };
    let result_register = ending.last().map(|own| b.request.verbs[own.verb].instructions[own.at].a.index());
    let innermost = ending.len() - 1;
    for (depth, FrameState { registers, arguments, callee, verb, .. }) in ending.iter_mut().enumerate() {
        let variables = state::variables(&b.request.verbs[*verb]);
        let is_result = |index: usize| depth == innermost && Some(index) == result_register;
        variables.filter(|index| !is_result(*index)).for_each(|index| give_up(&mut registers[index]));
        if callee.is_some() {
            *arguments = CallArguments::Listed(Rc::default());
        }
    }
    if let Some((caller, variable)) = callers.last_mut().zip(overwritten) {
        give_up(&mut caller.registers[variable.index()]);
    }
}

pub fn generic(b: &mut Builder, edit: Edit, operands: &[Node]) {
    offer_to_caller(b, operands[0]);
    let op = Op::Helper(Helper::Edit(edit));
    // Only an edit that exits when it fails can be in place.
    let result = match edit {
        Edit::Add | Edit::Slice => failures::attempt(b, op, operands),
        _ => b.emit_with_exit(op, operands, b.failure_exit()),
    };
    complete(b, result, operands[0]);
}

/// The pieces as one string of this length, or exits if that would be too long.
pub fn join(b: &mut Builder, length: Node, pieces: &[Node]) -> Node {
    b.checked_with(Condition::LessOrEqual, length, b.request.settings.string_length as i64, b.failure_exit());
    b.emit(Op::Join, &[&[length], pieces].concat())
}

/// A chain such as `a + b + c` is joined once, at its end.
pub fn concatenate(b: &mut Builder, left: Node, right: Node) {
    let earlier = &b.function[left];
    let is_link = earlier.op == Op::Join && !earlier.is_named && earlier.args.len() < MOST_PIECES;
    let mut pieces = if is_link { earlier.args[1..].to_vec() } else { vec![left] };
    pieces.push(right);
    if !is_link {
        offer_to_caller(b, left);
    }
    let length = b.cursor().total(Op::Length, &[left, right]);
    let joined = join(b, length, &pieces);
    complete(b, joined, pieces[0]);
}

/// The items of `list[from..to]`, if they are known, as they often are for `args[2..$]`.
fn known_part(b: &Builder, list: Node, from: Node, to: Node) -> Option<Vec<Node>> {
    let (items, from, to) = (b.function.items(list)?, b.function.word(from)?, b.function.word(to)?);
    if from > to {
        return Some(Vec::new());
    }
    items.get(usize::try_from(from).ok()?.checked_sub(1)?..to as usize).map(<[_]>::to_vec)
}

pub fn slice(b: &mut Builder) {
    let [base, from] = operators::guarded_pair(b, [types::STR, types::INT]);
    let to = b.read(b.instruction().c);
    let kind = b.types(base);
    if !matches!(kind, types::STR | types::LIST) || b.types(from) != types::INT {
        return generic(b, Edit::Slice, &[base, from, to]);
    }
    let to = b.guard(to, types::INT, b.failure_exit());
    if let Some(items) = known_part(b, base, from, to) {
        let part = new_list(b, &items);
        return b.complete(part, &[]);
    }
    offer_to_caller(b, base);
    let whole_length = b.emit(Op::Length, &[base]);
    let is_empty = b.compare(Condition::Greater, from, to);
    let (zero, before) = (b.int(0), b.compute_with(IntOp::Add, from, -1));
    let [offset, end] = [before, to].map(|bound| b.emit(Op::Select, &[is_empty, zero, bound]));
    let beyond = b.compute_with(IntOp::Add, whole_length, 1);
    failures::require(b, Condition::Below, end, beyond, Error::Range);
    failures::require(b, Condition::Below, offset, beyond, Error::Range);
    let length = b.compute(IntOp::Subtract, end, offset);
    let offset = b.pinned(offset);
    let part = b.emit(
        if kind == types::STR { Op::Substring } else { Op::Helper(Helper::Sublist) },
        &[base, offset, length],
    );
    complete(b, part, base);
}

pub fn set_index(b: &mut Builder) {
    let instruction = b.instruction();
    let guess = if instruction.op == Opcode::MapInsert {
        [types::MAP, types::ANY]
    } else {
        [types::LIST, types::INT]
    };
    let [base, key] = operators::guarded_pair(b, guess);
    let item = b.read(instruction.c);
    if (b.types(base), b.types(key)) != (types::LIST, types::INT) {
        return generic(b, Edit::SetIndex, &[base, key, item]);
    }
    let item = b.speculate(item, instruction.seen_result.get());
    let offset = operators::checked_offset(b, base, key);
    offer_to_caller(b, base);
    let result = b.emit_with_exit(Op::SetItem, &[base, offset, item], b.failure_exit());
    complete(b, result, base);
}

pub fn listed_operands(b: &mut Builder, instruction: &Instruction) -> Vec<Node> {
    b.verb().operand_list(instruction).iter().map(|operand| b.read(*operand)).collect()
}

pub fn set_range(b: &mut Builder) {
    let operands = listed_operands(b, b.instruction());
    generic(b, Edit::SetRange, &operands);
}

pub fn check_list(b: &mut Builder) {
    let value = b.read(b.instruction().a);
    b.guard(value, types::LIST, b.failure_exit());
    b.complete_without_result(&[]);
}

/// With no check of its size.
pub fn new_list(b: &mut Builder, items: &[Node]) -> Node {
    let bytes = b.cursor().total(Op::Bytes, items);
    b.emit(Op::NewList, &[&[bytes], items].concat())
}

/// A list literal's operands, with a bit for each that is spliced. Splices whose items are known are expanded.
pub fn pieces(b: &mut Builder, literal: &Instruction, keeps_first: bool) -> (Vec<Node>, u32) {
    let operands = b.verb().operand_list(literal);
    let (mut pieces, mut spliced) = (Vec::new(), 0);
    for (position, &operand) in operands.iter().enumerate() {
        let items = match operand {
            _ if !operand.is_splice() => CallArguments::Listed(Rc::from([b.read(operand)])),
            _ if operand.is_special() => b.frame().arguments.clone(),
            _ => {
                let list = b.read(operand);
                CallArguments::items_of(&b.function, list)
            }
        };
        let room = Instruction::MOST_OPERANDS - pieces.len() - (operands.len() - position - 1);
        match items {
            CallArguments::Listed(items) if items.len() <= room && !(keeps_first && position == 0) => {
                pieces.extend(&*items)
            }
            _ => {
                spliced |= 1 << pieces.len();
                pieces.push(if operand.is_special() {
                    variables::argument_list(b, &items)
                } else {
                    b.read(operand)
                });
            }
        }
    }
    (pieces, spliced)
}

/// Whether nothing but the current instruction's operand holds the value. Not even an inlined verb's arguments may.
fn is_used_only_here(b: &Builder, value: Node) -> bool {
    let mut made_since = b.function.instructions[value.index()..].iter();
    !b.function[value].is_named
        && b.state.snapshot().values.iter().filter(|held| **held == value).count() == 1
        && !made_since.any(|instruction| instruction.args.contains(&value))
}

/// The operands of an [`Edit::AppendToPart`] for `{@part, item}`, if something else keeps the whole list until then.
pub fn as_append_to_part(
    b: &mut Builder,
    part: Node,
    item: Node,
    is_kept: impl Fn(&Builder, Node) -> bool,
) -> Option<[Node; 4]> {
    let made = &b.function[part];
    let &[whole, offset, length] = &made.args[..] else { return None };
    if made.op != Op::Helper(Helper::Sublist) || !is_used_only_here(b, part) || !is_kept(b, whole) {
        return None;
    }
    b.function[part].op = Op::Helper(Helper::DeferredSublist);
    Some([whole, offset, length, item])
}

pub fn make_list(b: &mut Builder) {
    let (mut pieces, spliced) = pieces(b, b.instruction(), false);
    if spliced == 0 {
        let list = new_list(b, &pieces);
        let room = b.request.settings.list_bytes - Limits::LIST_OVERHEAD;
        b.checked_with(Condition::LessOrEqual, b.function[list].args[0], room as i64, b.failure_exit());
        return b.complete(list, &pieces);
    }
    if spliced & 1 == 1 && b.is_plain() {
        pieces[0] = b.guard(pieces[0], types::LIST, b.failure_exit());
    }
    if spliced == 2 && b.is_plain() {
        pieces[1] = b.guard(pieces[1], types::LIST, b.failure_exit());
    }
    let is_held = |b: &Builder, whole| b.state.holds(&b.function, whole) && !is_last_edit(b);
    match pieces[..] {
        [part, item]
            if spliced == 1
                && let Some(operands) = as_append_to_part(b, part, item, is_held) =>
        {
            let edit = Op::Helper(Helper::Edit(Edit::AppendToPart));
            let longer = b.emit_with_exit(edit, &operands, b.failure_exit());
            b.complete(longer, &[part, operands[0]]);
        }
        [list, item] if spliced == 1 && b.types(list) == types::LIST => {
            offer_to_caller(b, list);
            let longer = b.emit_with_exit(Op::Append, &[list, item], b.failure_exit());
            complete(b, longer, list);
        }
        [item, list] if spliced == 2 && b.types(list) == types::LIST => {
            let start = b.int(0);
            let longer = b.emit_with_exit(Op::Insert, &[list, start, item], b.failure_exit());
            b.complete(longer, &[list]);
        }
        _ => generic(b, Edit::Splice(spliced), &pieces),
    }
}
