//! Branches between two short runs of integer arithmetic, as in `if (n > best) best = n; endif` and `a < b ? a | b`.
//!
//! Both sides are computed and one result is chosen. Such conditions tend to follow the data, and a wrong guess
//! costs the processor more than the few operations that it would have skipped.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_vm::bytecode::{Opcode, Operand};
use stampede_vm::tier::{ProfiledInstruction, history};

use super::registers::Val;
use super::{Step, Translator};
use crate::{flow, types};

/// The most instructions on one side.
const LONGEST_SIDE: usize = 5;

pub(super) struct Choice {
    passed: Range<usize>,
    taken: Range<usize>,
    /// Where the sides meet.
    join: usize,
    /// The registers that either side sets, and that are live at the join.
    results: BTreeSet<usize>,
}

/// What one side has put in registers.
type Outcome = BTreeMap<usize, Value>;

impl Translator<'_> {
    /// The choice that the current branch makes, if neither side can fail or do more than set integers.
    pub(super) fn choice(&self) -> Option<Choice> {
        const BOTH_WAYS: u8 = history::TAKEN | history::PASSED;
        let (branch, instructions) = (self.instruction(), &self.request.instructions);
        let goes_both_ways = self.request.everything || branch.history.get() & BOTH_WAYS == BOTH_WAYS;
        if !goes_both_ways || flow::has_slow_path(branch) {
            return None;
        }
        let passed = self.at + 1..branch.target as usize;
        let last = instructions.get(passed.clone())?.last()?;
        let has_else = last.op == Opcode::Jump && last.consumed == 0;
        let join = if has_else { last.target as usize } else { passed.end };
        let taken = passed.end..join;
        if join < passed.end || passed.len().max(taken.len()) > LONGEST_SIDE {
            return None;
        }
        let on_passing = self.integers_set_by(passed.start..passed.end - usize::from(has_else))?;
        let on_taking = self.integers_set_by(taken.clone())?;
        let live = instructions[join].live_end() / 16;
        let results: BTreeSet<usize> =
            on_passing.union(&on_taking).copied().filter(|set| *set < live).collect();
        // A result that only one side sets keeps its value on the other, and a variable has no reference to release.
        let fits = |register: &usize| {
            if self.is_variable(*register) {
                self.state.types[*register] == types::INT
            } else {
                on_passing.contains(register) && on_taking.contains(register)
            }
        };
        results.iter().all(fits).then_some(Choice { passed, taken, join, results })
    }

    /// `None` unless the side does only arithmetic that cannot fail, and consumes only its own temporaries.
    fn integers_set_by(&self, side: Range<usize>) -> Option<BTreeSet<usize>> {
        let mut set = BTreeSet::new();
        for instruction in &self.request.instructions[side] {
            let is_integer = |operand: Operand| {
                operand.is_register() && set.contains(&operand.index())
                    || !operand.is_temporary() && self.types_of(operand) == types::INT
            };
            let mut consumed = instruction.first_consumed as usize / 16..instruction.live_end() / 16;
            let cannot_fail = match instruction.op {
                Opcode::Nop => true,
                Opcode::Move | Opcode::Load => is_integer(instruction.a),
                _ => self.is_quick(instruction) && is_integer(instruction.a) && is_integer(instruction.b),
            };
            let dst = instruction.dst;
            let is_plain = !dst.is_register() || dst.is_temporary() || self.is_variable(dst.index());
            if !cannot_fail || !is_plain || !consumed.all(|register| set.contains(&register)) {
                return None;
            }
            set.extend(dst.is_register().then(|| dst.index()));
        }
        Some(set)
    }

    fn is_quick(&self, instruction: &ProfiledInstruction) -> bool {
        use Opcode::*;
        let is_shift = |divisor: Operand| {
            divisor.is_constant() && {
                let bits = self.request.constants[divisor.index()].1;
                bits.is_power_of_two() && bits <= u32::MAX.into()
            }
        };
        matches!(instruction.op, Add | Subtract | Multiply | BitAnd | BitOr | BitXor)
            || matches!(instruction.op, Divide | Modulo) && is_shift(instruction.b)
    }

    fn ticks_of(&self, side: &Range<usize>) -> i64 {
        self.request.instructions[side.clone()].iter().map(|instruction| i64::from(instruction.ticks)).sum()
    }

    /// Runs the taken side if the truth of `condition` is `when`, and otherwise the other, and ends the block.
    pub(super) fn choose(&mut self, choice: &Choice, condition: Value, when: bool) -> Step {
        let costs = [&choice.passed, &choice.taken].map(|side| self.ticks_of(side));
        self.require_ticks(costs[0].max(costs[1]));
        self.consume();
        let [passed, taken] = [&choice.passed, &choice.taken].map(|side| self.outcome_of(side.clone()));
        self.set_origin(self.at);
        let select = |this: &mut Self, passed: Value, taken: Value| {
            let (if_true, if_false) = if when { (taken, passed) } else { (passed, taken) };
            this.builder.ins().select(condition, if_true, if_false)
        };
        let [on_passing, on_taking] = costs.map(|cost| self.word(cost));
        let (before, cost) = (self.exact_ticks(), select(self, on_passing, on_taking));
        let after = self.builder.ins().isub(before, cost);
        self.builder.def_var(self.ticks, after);
        for &register in &choice.results {
            let operand = Operand::register(register as u32 * 16);
            let [on_passing, on_taking] =
                [&passed, &taken].map(|side| self.read_after(side, operand).payload);
            let val = Val::of(types::INT, select(self, on_passing, on_taking));
            if self.is_variable(register) {
                self.assign(operand, val);
            } else {
                self.hold(register, val);
            }
        }
        self.go_to(choice.join);
        Step::Ended
    }

    fn outcome_of(&mut self, side: Range<usize>) -> Outcome {
        let mut outcome = Outcome::new();
        for index in side {
            let instruction = &self.request.instructions[index];
            if !instruction.dst.is_register() {
                continue;
            }
            self.set_origin(index);
            let a = self.read_after(&outcome, instruction.a).payload;
            let result = if matches!(instruction.op, Opcode::Move | Opcode::Load) {
                a
            } else {
                let b = self.read_after(&outcome, instruction.b);
                self.integer_operation(instruction.op, a, b)
            };
            outcome.insert(instruction.dst.index(), result);
        }
        outcome
    }

    fn read_after(&mut self, outcome: &Outcome, operand: Operand) -> Val {
        match outcome.get(&operand.index()).filter(|_| operand.is_register()) {
            Some(&number) => Val::of(types::INT, number),
            None => self.read(operand),
        }
    }
}
