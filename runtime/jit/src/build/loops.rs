//! Loops: their headers and back edges, and the steps of `for`.

use std::ops::Range;

use fixedbitset::FixedBitSet;
use stampede_vm::Reach;
use stampede_vm::bytecode::{Opcode, Operand, Root};
use stampede_vm::tier::{ExitReason, VerbCopy, history};

use super::builder::{Builder, OpenLoop};
use super::state::{PROGRAMMER, register_at};
use super::{control, failures, operators};
use crate::hir::helpers::Helper;
use crate::hir::types::{self, TypeSet};
use crate::hir::{Condition, IntOp, Lender, Node, Op};

/// The instructions of the loop with this head.
pub fn span(verb: &VerbCopy, head: usize) -> Range<usize> {
    head..verb.loop_ends.iter().find(|(known, _)| *known == head).map_or(head, |(_, end)| *end)
}

/// The registers that some instructions use.
pub struct Usage {
    pub written: FixedBitSet,
    pub mentioned: FixedBitSet,
}

impl Usage {
    pub fn of(verb: &VerbCopy, span: Range<usize>) -> Usage {
        let registers = register_at(verb.frame_size);
        let (mut written, mut mentioned) =
            (FixedBitSet::with_capacity(registers), FixedBitSet::with_capacity(registers));
        let indexes = |operands: &[Operand]| {
            operands.iter().filter(|it| it.is_register()).map(|it| it.index()).collect::<Vec<_>>()
        };
        for index in span {
            let instruction = &verb.instructions[index];
            mentioned.extend(indexes(&[instruction.a, instruction.b, instruction.c]));
            mentioned.extend(indexes(verb.operand_list(instruction)));
            written.extend(indexes(&[instruction.dst]));
            match instruction.op {
                Opcode::ForRange => written.insert(instruction.a.index()),
                Opcode::ForList => written.extend(indexes(&[instruction.b, instruction.c])),
                Opcode::Scatter => written
                    .extend(verb.scatters[instruction.aux as usize].targets.iter().map(|(it, _)| it.index())),
                Opcode::Update
                    if let Root::Variable(variable) = verb.updates[instruction.aux as usize].root =>
                {
                    written.insert(variable.index());
                }
                _ if verb.builtin(index).is_some_and(|facts| facts.reach == Reach::Header) => {
                    written.insert(PROGRAMMER)
                }
                _ => {}
            }
        }
        mentioned.union_with(&written);
        Usage { written, mentioned }
    }
}

/// Starts a loop's header block, with a parameter for each register that the loop writes.
pub fn open_if_head(b: &mut Builder) {
    let head = b.frame().at;
    let span = span(b.verb(), head);
    if span.is_empty() {
        return;
    }
    b.begin_instruction();
    if b.state.needs_poll {
        b.poll();
    }
    b.pay_ticks();
    let anchor = Op::Anchor {
        takes_guards: !b.has_seen(history::MIXED_TYPES),
        takes_checks: !b.has_seen(history::STRAY_SUBSCRIPTS),
    };
    b.append_with_exit(anchor, &[], b.exit(ExitReason::LoopTypes));
    let live = b.frame().registers.len();
    let registers: Vec<usize> =
        Usage::of(b.verb(), span).written.ones().take_while(|index| *index < live).collect();
    let values: Vec<Node> = registers.iter().map(|index| b.frame().registers[*index]).collect();
    let header = b.start_block(&values);
    for &index in &registers {
        let parameter =
            b.function.add_parameter(header, if index == PROGRAMMER { types::OBJ } else { types::ANY });
        b.frame_mut().registers[index] = parameter;
    }
    b.progress().open_loops.push(OpenLoop { head, header, registers });
    b.poll();
}

pub fn go_round(b: &mut Builder) {
    let head = b.instruction().target as usize;
    b.store_result(None, &[]);
    b.pay_ticks();
    let progress = b.verbs_in_progress.last().expect("a verb is being translated");
    let open =
        progress.open_loops.iter().rfind(|open| open.head == head).expect("a loop is entered at its head");
    let values: Vec<Node> = open.registers.iter().map(|index| b.frame().registers[*index]).collect();
    b.end_block(Op::Jump(open.header), &values);
}

pub fn next_in_range(b: &mut Builder) {
    let instruction = b.instruction();
    let [next, last] = [instruction.a, instruction.b].map(|operand| b.read(operand));
    let kind = b.expected(last, instruction.seen_b.get(), types::INT);
    let kind = if kind == types::OBJ { kind } else { types::INT };
    let has_other_kinds = !types::within(instruction.seen_a.get() | instruction.seen_b.get(), kind);
    let wrong =
        if has_other_kinds { b.routine_exit(ExitReason::Interpreted) } else { b.exit(ExitReason::Type) };
    let [next, last] = [next, last].map(|bound| b.guard(bound, kind, wrong));
    // The counter must not pass the largest integer. A limit below that is checked once, before the loop.
    match b.has_seen(history::FAILED) {
        true => b.checked_with(Condition::NotEqual, next, i64::MAX, b.routine_exit(ExitReason::Arithmetic)),
        false => b.checked_with(Condition::NotEqual, last, i64::MAX, b.exit(ExitReason::Arithmetic)),
    };
    let is_over = b.compare(Condition::Greater, next, last);
    control::branch(b, is_over, true, |b| {
        let following = b.compute_with(IntOp::Add, next, 1);
        let following = b.emit(Op::Retag(kind), &[following]);
        b.assign(instruction.a, following);
        b.complete(next, &[]);
    });
}

pub fn start(b: &mut Builder) {
    let collection = b.read(b.instruction().a);
    let expected = b.expected(collection, b.instruction().seen_a.get(), types::LIST);
    let cursor = if types::within(expected, types::SEQUENCE) {
        b.expect(collection, expected);
        b.int(1)
    } else {
        operators::generic(b, collection, None, 0)
    };
    b.complete(cursor, &[]);
}

pub fn next_item(b: &mut Builder) {
    let instruction = b.instruction();
    let collection = b.read(instruction.a);
    let iterable =
        types::LIST | types::MAP | if b.request.settings.iterates_strings { types::STR } else { 0 };
    let expected = b.expected(collection, instruction.seen_a.get(), types::LIST);
    let wrong = if types::within(expected, iterable) {
        b.exit(ExitReason::Type)
    } else {
        b.routine_exit(ExitReason::Error)
    };
    let kinds: Vec<TypeSet> = [types::MAP, types::STR, types::LIST]
        .into_iter()
        .filter(|kind| expected & iterable & kind != 0)
        .collect();
    let Some((&usual, others)) = kinds.split_last() else { return b.leave(wrong) };
    for &kind in others {
        let is_this_kind = b.emit(Op::HasType(kind), &[collection]);
        let next = b.frame().at + 1;
        failures::divert(b, is_this_kind, |b| {
            let collection = b.read(instruction.a);
            let collection = b.guard(collection, kind, wrong);
            step_through(b, collection, kind);
            control::go_to(b, next);
        });
    }
    let collection = b.read(instruction.a);
    let collection = b.guard(collection, usual, wrong);
    step_through(b, collection, usual);
}

fn step_through(b: &mut Builder, collection: Node, kind: TypeSet) {
    let instruction = b.instruction();
    let finish = |b: &mut Builder, item: Node, key: Node, next: Node| {
        let item = b.speculate(item, instruction.seen_result.get());
        b.overwrite(instruction.b, next);
        b.assign(instruction.dst, item);
        match instruction.c.is_register() {
            true => b.assign(instruction.c, key),
            false => b.release(&[key], &[]),
        }
        b.complete_without_result(&[]);
    };
    let cursor = b.read(instruction.b);
    if kind == types::MAP {
        let place = b.emit(Op::Helper(Helper::StepThroughMap), &[collection, cursor]);
        let next_place = b.emit(Op::FirstWord, &[place]);
        return control::branch(b, place, false, |b| {
            let load = Op::LoadValue { offset: 0, types: types::ANY, lender: Lender::Container };
            let [item, next] = [place, next_place].map(|place| {
                let place = b.pinned(place);
                b.emit(load, &[place, collection])
            });
            finish(b, item, cursor, next);
        });
    }
    let index = b.guard(cursor, types::INT, b.routine_exit(ExitReason::Interpreted));
    let offset = b.compute_with(IntOp::Add, index, -1);
    let length = b.emit(Op::Length, &[collection]);
    let is_over = b.compare(Condition::NotBelow, offset, length);
    control::branch(b, is_over, true, |b| {
        let offset = b.pinned(offset);
        let item = operators::item_at(b, collection, kind, offset);
        let next = b.compute_with(IntOp::Add, index, 1);
        finish(b, item, index, next);
    });
}
