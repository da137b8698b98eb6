//! Calls that only work out a result.
//!
//! Their operands are lent, not handed over, and the result comes back in registers. So most temporaries can
//! stay out of the frame, and the run of ticks goes on.

use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::condcodes::IntCC;
use stampede_value::layout;
use stampede_vm::ArgType;
use stampede_vm::abi::{ComputeFn, Parts, compute_function, helpers, offsets};
use stampede_vm::bytecode::{Opcode, Operand};
use stampede_vm::tier::ExitReason;

use super::headers::Arguments;
use super::registers::Val;
use super::{Step, Translator};
use crate::{flow, types};

impl<'a> Translator<'a> {
    pub(super) fn operand_list(&self) -> &'a [Operand] {
        let instruction = self.instruction();
        let start = if instruction.count == 0 { 0 } else { instruction.target as usize };
        &self.request.operands[start..][..instruction.count.into()]
    }

    /// Whether the instruction may move operand `a` out of its register.
    fn may_take_a(&self) -> bool {
        use Opcode::*;
        let instruction = self.instruction();
        let edits =
            matches!(instruction.op, Add | Slice | SetIndex | SetRange | MapInsert | MakeList | Intrinsic);
        edits && instruction.may_take(instruction.a)
    }

    /// Returns false, having done nothing, if the instruction cannot be computed this way.
    pub(super) fn prepare_computation(&mut self) -> bool {
        let instruction = self.instruction();
        // After a failure the work would be done twice, and a waif's verb is no computation.
        let is_possible = compute_function(instruction.op).is_some() && !flow::has_failed(instruction);
        if is_possible && self.may_take_a() {
            self.store_temporary(instruction.a.index());
        }
        is_possible
    }

    pub(super) fn compute(&mut self) -> Step {
        let instruction = self.instruction();
        let Some(function) = compute_function(instruction.op) else { return Step::Declined };
        [instruction.a, instruction.b, instruction.c]
            .iter()
            .chain(self.operand_list())
            .for_each(|operand| self.lend(*operand));
        let [tag, payload] = self.call_computation(function);
        self.require_result(tag, payload)
    }

    fn require_result(&mut self, tag: Value, payload: Value) -> Step {
        let has_result = self.has_result(tag);
        self.require(has_result, ExitReason::SlowPath);
        self.produce_computed(tag, payload)
    }

    pub(super) fn call_computation(&mut self, function: ComputeFn) -> [Value; 2] {
        self.require_header();
        let (function, address) = (self.address(function as usize), self.instruction_address(self.at));
        let parts = self.call(function, &[self.vm, self.frame, address], 2);
        [parts[0], parts[1]]
    }

    pub(super) fn has_result(&mut self, tag: Value) -> Value {
        let distance = self.add(tag, -(layout::UNBOUND as i64));
        self.compare(IntCC::UnsignedGreaterThan, distance, (Parts::FAILED - layout::UNBOUND) as i64)
    }

    pub(super) fn produce_computed(&mut self, tag: Value, payload: Value) -> Step {
        let result = Val::owned(self.result_types() & !types::UNBOUND, tag, payload);
        if self.may_take_a() {
            let register = self.instruction().a.index();
            self.assume(register, self.state.types[register] | types::INT);
        }
        self.produce(result)
    }

    pub(super) fn call_pure_builtin(&mut self) -> Step {
        let Some(builtin) =
            self.request.pure_builtins[self.at].filter(|_| !flow::has_failed(self.instruction()))
        else {
            return Step::Declined;
        };
        let operands = self.operand_list();
        let count_fits = match operands {
            [only] if only.is_splice() => {
                builtin.min_args == 0 && builtin.max_args.is_none() && builtin.types.is_empty()
            }
            _ => (builtin.min_args..=builtin.max_args.unwrap_or(usize::MAX)).contains(&operands.len()),
        };
        if !count_fits {
            return Step::Declined;
        }
        for (operand, expected) in operands.iter().zip(builtin.types) {
            let allowed = match expected {
                ArgType::Any => continue,
                ArgType::Number => types::INT | types::FLOAT,
                ArgType::Only(only) => types::of_tag(*only as u64),
            };
            self.guard_for(ExitReason::SlowPath, *operand, allowed);
        }
        self.require_header();
        let Arguments { first: args, count, .. } = self.lay_out_arguments();
        let ticks = self.exact_ticks();
        self.store(ticks, self.vm, offsets::VM_TICKS);
        let (helper, function) =
            (self.address(helpers::call_pure as *const () as usize), self.address(builtin.address));
        let address = self.instruction_address(self.at);
        let parts = self.call(helper, &[self.vm, self.frame, address, function, args, count], 2);
        self.require_result(parts[0], parts[1])
    }
}
