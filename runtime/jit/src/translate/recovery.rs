//! Operations that have been failing, where the error is caught close by or is just the result.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::code::Receives;
use stampede_vm::native::{Parts, Recovery, compute_function};

use super::registers::Val;
use super::{Step, Translator};
use crate::types;

impl Translator<'_> {
    /// Runs the instruction without its fast path.
    pub(super) fn run_slowly(&mut self) -> Step {
        let (Some(recovery), Some(function)) =
            (self.request.recoveries[self.at], compute_function(self.instruction().op))
        else {
            return self.call_operation();
        };
        self.store_temporaries(usize::MAX);
        let [tag, payload] = self.call_computation(function);
        let (before, failed, unusual) =
            (self.state.clone(), self.builder.create_block(), self.builder.create_block());
        let has_result = self.has_result(tag);
        self.continue_if(has_result, failed);
        self.produce_computed(tag, payload);
        self.go_to(self.at + 1);

        self.state = before.clone();
        self.enter_block(failed);
        let is_error = self.compare(IntCC::Equal, tag, Parts::FAILED as i64);
        self.continue_if(is_error, unusual);
        let errors = self.word(recovery.errors as i64);
        let shifted = self.builder.ins().ushr(errors, payload);
        let is_expected = self.mask(shifted, 1);
        self.continue_if(is_expected, unusual);
        self.recover(recovery, payload);

        self.state = before;
        self.finish_in_cold_code(unusual, Self::call_operation)
    }

    fn recover(&mut self, recovery: Recovery, code: Value) {
        let (instruction, error) = (self.instruction(), Val::of(types::ERR, code));
        let Some((arm, base)) = recovery.handler else {
            self.produce(error);
            return self.go_to(self.at + 1);
        };
        let base = (base / layout::VALUE_SIZE as u32) as usize;
        (base..instruction.live_end() / 16).for_each(|register| self.release_register(register));
        if arm.receives == Receives::Code {
            self.hold(base, error);
        }
        let ticks = self.exact_ticks();
        let ticks = self.add(ticks, instruction.late_ticks.into());
        self.builder.def_var(self.ticks, ticks);
        self.go_to(arm.target as usize);
    }
}
