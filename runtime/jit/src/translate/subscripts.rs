//! Subscripts that are known to work, such as `list[i]` where both are variables and neither has been assigned since.
//!
//! Lists and strings are values, so no call and no other variable can change one. What is known therefore
//! lasts across blocks, and a loop's unchanging subscripts are checked once, on the way in.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder};
use stampede_value::layout;
use stampede_vm::bytecode::{Opcode, Operand};
use stampede_vm::tier::{ExitReason, history};

use super::Translator;
use crate::flow;
use crate::types::{self, TypeSet};

/// Bounds the work at each edge between blocks.
const MOST_KNOWN: usize = 48;
/// A loop that makes no turn pays for these checks all the same.
const MOST_HOISTED: usize = 16;
/// In instructions. The search for them takes quadratic time.
const LONGEST_LOOP: usize = 400;

#[derive(Clone, Copy, PartialEq)]
enum Index {
    /// A variable or a constant.
    Operand(Operand),
    /// Every number still to come from the `ForRange` at this position.
    Range(usize),
}

#[derive(Clone, Copy, PartialEq)]
struct Subscript {
    sequence: Operand,
    index: Index,
    item: TypeSet,
}

#[derive(Clone, Default)]
pub(super) struct Subscripts(Vec<Subscript>);

impl Subscripts {
    fn find(&self, sequence: Operand, index: Index) -> Option<TypeSet> {
        self.0.iter().find(|known| (known.sequence, known.index) == (sequence, index)).map(|known| known.item)
    }

    /// What `sequence[index]` can be, if the index is known to be in range.
    pub fn item(&self, sequence: Operand, index: Operand) -> Option<TypeSet> {
        self.find(sequence, Index::Operand(index))
    }

    fn add(&mut self, new: Subscript) {
        self.0.retain(|known| (known.sequence, known.index) != (new.sequence, new.index));
        if self.0.len() < MOST_KNOWN {
            self.0.push(new);
        }
    }

    /// Follows a write to the register.
    pub fn forget(&mut self, register: Operand) {
        self.0.retain(|known| known.sequence != register && known.index != Index::Operand(register));
    }

    /// The `ForRange` at `head` has just given `variable` its next number.
    pub fn begin_turn(&mut self, head: usize, variable: Operand) {
        for known in self.0.clone().into_iter().filter(|known| known.index == Index::Range(head)) {
            self.add(Subscript { index: Index::Operand(variable), ..known });
        }
    }

    /// Keeps what `other` knows too, or with `is_hasty`, nothing unless that is all. Returns whether any was lost.
    pub fn keep_common(&mut self, other: &Subscripts, is_hasty: bool) -> bool {
        let in_common = |known: &Subscript| {
            Some(Subscript { item: known.item | other.find(known.sequence, known.index)?, ..*known })
        };
        let common: Vec<Subscript> = self.0.iter().filter_map(in_common).collect();
        let has_lost = common != self.0;
        self.0 = if has_lost && is_hasty { Vec::new() } else { common };
        has_lost
    }
}

impl Translator<'_> {
    fn is_variable_operand(&self, operand: Operand) -> bool {
        operand.is_register() && self.is_variable(operand.index())
    }

    /// `sequence[index]` has just been found in range.
    pub(super) fn note_subscript(&mut self, sequence: Operand, index: Operand, item: TypeSet) {
        if self.is_variable_operand(sequence) && (index.is_constant() || self.is_variable_operand(index)) {
            self.state.subscripts.add(Subscript { sequence, index: Index::Operand(index), item });
        }
    }

    /// The subscripts in the loop at `head`, but in no inner one, that can be checked before it. Each comes
    /// with the type of its sequence.
    fn hoistable_subscripts(&self, head: usize) -> Vec<(Subscript, TypeSet)> {
        let (request, first) = (self.request, &self.request.instructions[head]);
        let end = self.flow.loop_ends[head].unwrap_or(head);
        if request.everything
            || end - head > LONGEST_LOOP
            || first.history.get() & history::STRAY_SUBSCRIPTS != 0
        {
            return Vec::new();
        }
        let counted = (first.op == Opcode::ForRange && first.seen_a.get() == types::INT).then_some(first.dst);
        let body = &request.instructions[..end];
        let writers =
            body[head + usize::from(counted.is_some())..].iter().filter(|it| !flow::swaps_numbers(it));
        let written: Vec<Operand> = writers.flat_map(|it| flow::registers_written(request, it)).collect();
        let is_steady = |operand| self.is_variable_operand(operand) && !written.contains(&operand);
        let (mut found, mut next) = (Vec::new(), head);
        while let Some(instruction) = body.get(next).filter(|_| found.len() < MOST_HOISTED) {
            next += 1;
            while let Some(&Some(inner_end)) = self.flow.loop_ends[..end].get(next) {
                next = inner_end;
            }
            let (sequence, kind, index) = (instruction.a, instruction.seen_a.get(), instruction.b);
            let is_candidate = (instruction.op == Opcode::Index || flow::swaps_numbers(instruction))
                && !flow::has_failed(instruction)
                && matches!(kind, types::LIST | types::STR)
                && instruction.seen_b.get() == types::INT
                && is_steady(sequence)
                && counted != Some(sequence)
                && (index.is_constant() || is_steady(index));
            let seen = instruction.seen_result.get();
            let subscript = match counted == Some(index) {
                true => Subscript { sequence, index: Index::Range(head), item: types::ANY },
                false => {
                    let item = if kind == types::LIST && seen.is_power_of_two() { seen } else { types::ANY };
                    Subscript { sequence, index: Index::Operand(index), item }
                }
            };
            let is_same =
                |(known, _): &(Subscript, _)| (known.sequence, known.index) == (sequence, subscript.index);
            if is_candidate && !found.iter().any(is_same) {
                found.push((subscript, kind));
            }
        }
        found
    }

    /// On the way into the loop at `head`, with every live register in the frame.
    pub(super) fn check_subscripts(&mut self, head: usize) {
        self.state.subscripts.0.retain(|known| known.index != Index::Range(head));
        let mut stray = None;
        for (subscript, kind) in self.hoistable_subscripts(head) {
            let known = self.state.subscripts.find(subscript.sequence, subscript.index);
            if !known.is_some_and(|item| types::within(item, subscript.item)) {
                let stray = *stray.get_or_insert_with(|| self.exit_to(head, ExitReason::LoopSubscripts, 0));
                self.check_subscript(subscript, kind, stray);
            }
        }
    }

    fn check_subscript(&mut self, subscript: Subscript, kind: TypeSet, stray: Block) {
        let ends = match subscript.index {
            Index::Operand(index) => [index; 2],
            Index::Range(head) => [self.request.instructions[head].a, self.request.instructions[head].b],
        };
        let wanted = [(subscript.sequence, kind), (ends[0], types::INT), (ends[1], types::INT)];
        if wanted.iter().any(|(operand, types)| self.types_of(*operand) & types == 0) {
            // It would always fail, which the exit has to report.
            let never = self.word(0);
            return self.continue_if(never, stray);
        }
        for (operand, types) in wanted {
            if self.types_of(operand) != types {
                self.check_register(operand.index(), types, stray);
            }
        }
        let [sequence, first, last] = wanted.map(|(operand, _)| self.read(operand).payload);
        let (length, offset) = (self.length_of(sequence), self.add(first, -1));
        let conditions = match subscript.index {
            Index::Operand(_) => vec![self.builder.ins().icmp(IntCC::UnsignedLessThan, offset, length)],
            Index::Range(_) => vec![
                self.compare(IntCC::SignedGreaterThan, first, 0),
                self.builder.ins().icmp(IntCC::SignedLessThanOrEqual, last, length),
            ],
        };
        conditions.into_iter().for_each(|condition| self.continue_if(condition, stray));
        if subscript.item != types::ANY {
            let place = self.element(sequence, offset);
            let tag = self.load(I64, place, layout::ITEMS);
            let fits = self.tag_within(tag, subscript.item);
            self.continue_if(fits, stray);
        }
        self.state.subscripts.add(subscript);
    }
}
