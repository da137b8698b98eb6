//! Variables, jumps, loops and returns.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use stampede_lang::ast::Predefined;
use stampede_value::layout;
use stampede_vm::abi::{FALL_THROUGH, helpers, offsets};
use stampede_vm::bytecode::{Need, Opcode, Operand};
use stampede_vm::tier::{ExitReason, Status, history};

use super::headers::Arguments;
use super::registers::Val;
use super::{Step, Translator};
use crate::{flow, types};

/// A return with more references than this to release calls a function instead.
const INLINE_RELEASES: usize = 5;

impl Translator<'_> {
    pub(super) fn enter(&mut self) -> Step {
        for register in offsets::FRAME_VARIABLES as usize / 16..self.request.variables_end as usize / 16 {
            self.store_word(layout::UNBOUND as i64, self.frame, register as i32 * 16);
            self.assume(register, types::UNBOUND);
        }
        Step::Continues
    }

    pub(super) fn plain_control(&mut self) -> Step {
        self.consume();
        if self.instruction().op == Opcode::Nop {
            return Step::Continues;
        }
        self.go_to(self.instruction().target as usize);
        Step::Ended
    }

    pub(super) fn copy(&mut self) -> Step {
        let instruction = self.instruction();
        if instruction.op == Opcode::Load {
            self.guard_for(ExitReason::Error, instruction.a, types::ANY & !types::UNBOUND);
        }
        let val = self.take(instruction.a);
        match self.float_chain.take() {
            Some(chain) => self.produce_in_chain(chain, val.payload),
            None => self.produce(val),
        }
    }

    pub(super) fn predefined(&mut self) -> Step {
        let val = match Predefined::ALL[self.instruction().aux as usize] {
            Predefined::Verb => {
                let callee = self.callee();
                self.load_value(types::STR, callee, offsets::CALLEE_VERB_VARIABLE)
            }
            Predefined::Caller if let Some(call) = self.inlined_calls.last() => call.caller,
            Predefined::Caller => {
                let caller = self.load(I64, self.frame, offsets::FRAME_CALLER);
                self.require(caller, ExitReason::SlowPath);
                self.load_value(types::ANY, caller, offsets::FRAME_THIS)
            }
            _ => return Step::Declined,
        };
        self.produce(val)
    }

    /// The first item and the length of a list operand, or of the arguments.
    pub(super) fn items(&mut self, operand: Operand) -> (Value, Value) {
        if operand.is_special() {
            self.require_header();
            let Arguments { first, count, .. } = self.own_arguments();
            return (first, count);
        }
        let list = self.guard_for(ExitReason::SlowPath, operand.unspliced(), types::LIST).payload;
        (self.add(list, layout::ITEMS.into()), self.length_of(list))
    }

    pub(super) fn argument(&mut self) -> Step {
        let index = self.guard_for(ExitReason::SlowPath, self.instruction().b, types::INT);
        let known = self.known_items(Operand::ARGS).zip(index.constant);
        if let Some(val) = known.and_then(|(args, index)| args.get(index.wrapping_sub(1) as usize).copied()) {
            return self.produce(val);
        }
        let (first, count) = self.items(Operand::ARGS);
        let offset = self.checked_offset(index.payload, count);
        let item = self.element(first, offset);
        let val = self.fetch_result(item, 0);
        self.produce(val)
    }

    pub(super) fn argument_count(&mut self) -> Step {
        let count = self.own_arguments().count;
        self.produce_int(count)
    }

    pub(super) fn scatter(&mut self) -> Step {
        let plan = &self.request.scatters[self.instruction().aux as usize];
        let (singles, rest) = plan.targets.split_at(plan.targets.len() - usize::from(plan.has_rest));
        let needs_come_in_order = singles[..plan.required].iter().all(|(_, need)| *need == Need::Required)
            && rest.iter().all(|(_, need)| *need == Need::Rest);
        if !needs_come_in_order {
            return Step::Declined;
        }
        if let Some(items) = self.known_items(self.instruction().a).filter(|_| !plan.has_rest)
            && (plan.required..=plan.targets.len()).contains(&items.len())
        {
            self.store_temporaries(usize::MAX);
            plan.targets.iter().zip(items).for_each(|((target, _), item)| self.assign(*target, item));
            return Step::Continues;
        }
        let (first, count) = self.items(self.instruction().a);
        let spare = self.add(count, -(plan.required as i64));
        let most_spare = if plan.has_rest { i64::MAX } else { plan.optional as i64 };
        let fits = self.compare(IntCC::UnsignedLessThanOrEqual, spare, most_spare);
        self.require(fits, ExitReason::Bounds);
        // The items are loaded again later, so that they need not all be held at once.
        let mut kinds = vec![types::ANY; plan.targets.len()];
        for (index, kind) in kinds.iter_mut().enumerate().take(plan.required) {
            *kind = self.fetch(plan.seen[index].get(), first, index as i32 * 16).types;
        }
        self.store_temporaries(usize::MAX);
        for (index, &(target, need)) in singles.iter().enumerate() {
            let assign = |this: &mut Self| {
                let item = this.load_value(kinds[index], first, index as i32 * 16);
                this.assign(target, item);
            };
            if need == Need::Required {
                assign(self);
            } else {
                let is_given = self.compare(IntCC::UnsignedGreaterThan, count, index as i64);
                self.only_if(is_given, assign);
            }
        }
        if let [(target, _)] = *rest {
            let start = self.word(singles.len() as i64);
            let list = self.ask(helpers::rest_of as *const (), &[first, count, start]);
            self.assign(target, Val::new_block(types::LIST, list));
        }
        Step::Continues
    }

    pub(super) fn jump_if_longer(&mut self) -> Step {
        let operand = self.instruction().a;
        let count = if operand.is_special() { self.own_arguments().count } else { self.items(operand).1 };
        let is_longer = self.compare(IntCC::UnsignedGreaterThan, count, self.instruction().aux.into());
        self.branch(is_longer, true, |_| {})
    }

    /// Goes to the target if the truth of `condition` is `when`. Otherwise runs `on_passing` and goes on.
    pub(super) fn branch(
        &mut self,
        condition: Value,
        when: bool,
        on_passing: impl FnOnce(&mut Self),
    ) -> Step {
        self.store_temporaries(usize::MAX);
        let (taken, passed) = (self.builder.create_block(), self.builder.create_block());
        let (if_true, if_false) = if when { (taken, passed) } else { (passed, taken) };
        self.builder.ins().brif(condition, if_true, &[], if_false, &[]);
        let before = self.state.clone();
        self.enter_block(taken);
        self.follow(history::TAKEN, self.instruction().target as usize);
        self.state = before;
        self.enter_block(passed);
        on_passing(self);
        self.follow(history::PASSED, self.at + 1);
        Step::Ended
    }

    /// Ends a side of a branch: at `target` if the interpreter has been that way, and otherwise at an exit.
    pub(super) fn follow(&mut self, side: u8, target: usize) {
        if side == history::TAKEN {
            let (ticks, refund) = (self.builder.use_var(self.ticks), self.flow.ticks_after[self.at]);
            let refunded = match refund > 0 && self.flow.leaves_loop(self.at, target) {
                true => self.rare_refund(ticks, refund),
                false => self.add(ticks, refund),
            };
            self.builder.def_var(self.ticks, refunded);
        }
        if self.request.everything || self.instruction().history.get() & side != 0 {
            return self.go_to(target);
        }
        self.mark_cold();
        self.store_word(side.into(), self.vm, offsets::VM_UNREACHED_SIDE);
        let branch = self.instruction_address(self.at);
        self.store(branch, self.vm, offsets::VM_UNREACHED_BRANCH);
        let exit = self.exit_to(target, ExitReason::Unreached, 0);
        self.jump(exit);
    }

    /// Whether this is a `ForRange` whose limit is checked on every way into its loop, rather than at every turn.
    pub(super) fn has_checked_limit(&self, head: usize) -> bool {
        let instruction = &self.request.instructions[head];
        instruction.op == Opcode::ForRange && self.flow.is_loop_head(head) && !flow::has_failed(instruction)
    }

    /// Goes to `wrong` if the counter of the `ForRange` at `head` could not pass its limit.
    pub(super) fn check_limit(&mut self, head: usize, wrong: Block) {
        let limit = self.read(self.request.instructions[head].b);
        let [_, limit] = self.parts(limit);
        let can_pass = self.compare(IntCC::NotEqual, limit, i64::MAX);
        self.continue_if(can_pass, wrong);
    }

    pub(super) fn for_range(&mut self) -> Step {
        let instruction = self.instruction();
        let kind = self.expected_a(types::INT);
        if !matches!(kind, types::INT | types::OBJ) || self.expected_b(kind) != kind {
            return Step::Declined;
        }
        let (next, last) = (self.guard(instruction.a, kind), self.guard(instruction.b, kind));
        if !self.has_checked_limit(self.at) {
            let can_pass = self.compare(IntCC::NotEqual, last.payload, i64::MAX);
            self.require(can_pass, ExitReason::Arithmetic);
        }
        let is_over = self.builder.ins().icmp(IntCC::SignedGreaterThan, next.payload, last.payload);
        self.branch(is_over, true, |this| {
            let following = this.add(next.payload, 1);
            this.assign(instruction.a, Val::of(kind, following));
            this.assign(instruction.dst, Val::of(kind, next.payload));
            this.state.subscripts.begin_turn(this.at, instruction.dst);
        })
    }

    pub(super) fn for_start(&mut self) -> Step {
        let kind = self.expected_a(types::LIST);
        if !matches!(kind, types::LIST | types::STR) {
            return Step::Declined;
        }
        self.guard(self.instruction().a, kind);
        let first = self.word(1);
        self.produce_int(first)
    }

    pub(super) fn for_list(&mut self) -> Step {
        let instruction = self.instruction();
        let kind = self.expected_a(types::LIST);
        if kind == types::MAP {
            return self.for_map();
        }
        if kind != types::LIST && !(kind == types::STR && self.request.iterates_strings) {
            return Step::Declined;
        }
        let sequence = self.guard(instruction.a, kind);
        let index = self.guard_for(ExitReason::SlowPath, instruction.b, types::INT).payload;
        let (offset, length) = (self.add(index, -1), self.length_of(sequence.payload));
        let is_over = self.builder.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, offset, length);
        self.branch(is_over, true, |this| {
            let (item, following) = (this.item_at(sequence, offset), this.add(index, 1));
            this.assign(instruction.b, Val::of(types::INT, following));
            this.assign(instruction.dst, item);
            if instruction.c.is_register() {
                this.assign(instruction.c, Val::of(types::INT, index));
            }
        })
    }

    fn for_map(&mut self) -> Step {
        let instruction = self.instruction();
        let map = self.guard(instruction.a, types::MAP).payload;
        self.store_temporaries(usize::MAX);
        let written = [instruction.b, instruction.dst, instruction.c];
        let [cursor, item, key] = written.map(|operand| match operand.is_register() {
            true => self.add(self.frame, operand.offset() as i64),
            false => self.word(0),
        });
        let has_entry = self.ask(helpers::next_entry as *const (), &[map, cursor, item, key]);
        self.branch(has_entry, false, |this| {
            for operand in written.into_iter().filter(|operand| operand.is_register()) {
                this.assume(operand.index(), types::ANY);
            }
        })
    }

    /// Most `finally` blocks are reached by falling into them, and then there is nothing to carry on with.
    pub(super) fn end_finally(&mut self) -> Step {
        let why = self.read(self.instruction().a);
        let [_, why] = self.parts(why);
        let (fell_in, otherwise) =
            (self.compare(IntCC::Equal, why, FALL_THROUGH), self.builder.create_block());
        self.continue_if(fell_in, otherwise);
        let before = self.state.clone();
        self.consume();
        self.go_to(self.at + 1);
        self.state = before;
        self.finish_in_cold_code(otherwise, Self::call_operation)
    }

    pub(super) fn return_value(&mut self) -> Step {
        let (operand, end) = (self.instruction().a, self.instruction().live_end() / 16);
        let start = offsets::FRAME_VARIABLES as usize / 16;
        let mut result = self.read(operand);
        if (start..end).filter(|register| self.owns_reference(*register)).count() > INLINE_RELEASES {
            result = self.own(result);
            self.store_temporaries(end);
            let range = [start, end].map(|register| self.word(register as i64 * 16));
            self.tell(helpers::release as *const (), &[self.frame, range[0], range[1]]);
        } else {
            if operand.is_register() && operand.index() >= start {
                result.is_owned = self.owns_reference(operand.index());
                self.forget(operand.index());
            }
            result = self.own(result);
            (start..end).for_each(|register| self.release_register(register));
        }
        if !self.inlined_calls.is_empty() {
            return self.return_to_inlining_caller(result);
        }
        self.store_value(result, self.frame, offsets::FRAME_THIS);
        let results = [self.word(Status::Returned as i64), self.builder.use_var(self.ticks)];
        self.builder.ins().return_(&results);
        Step::Ended
    }
}
