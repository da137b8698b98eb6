//! Operations that have been failing, where the error is caught close by or is just the result.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::{Error, layout};
use stampede_vm::abi::{Parts, WorldLayout, compute_function};
use stampede_vm::bytecode::{Opcode, Receives};
use stampede_vm::tier::Recovery;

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
        self.recover_if_absent(recovery);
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

    /// Deals with a property that the site knows the object to lack, and goes on if it does not know that.
    fn recover_if_absent(&mut self, recovery: Recovery) {
        let instruction = self.instruction();
        let expects_absence = instruction.op == Opcode::GetProperty
            && recovery.errors & 1 << Error::PropNf as u64 != 0
            && self.expected_a(types::OBJ) == types::OBJ;
        let absence = expects_absence.then(|| self.request.property_absences[instruction.aux as usize]);
        let Some(absence) = absence.flatten() else { return };
        let (before, otherwise, target) =
            (self.state.clone(), self.builder.create_block(), self.read(instruction.a));
        let [tag, id] = self.parts(target);
        if target.types != types::OBJ {
            let is_object = self.tag_within(tag, types::OBJ);
            self.continue_if(is_object, otherwise);
        }
        let (object, absence) = (self.object(id, otherwise), self.address(absence));
        let (layout, lacking) =
            (self.load(I64, object, WorldLayout::OBJECT_LAYOUT), self.load(I64, absence, 0));
        let is_absent = self.builder.ins().icmp(IntCC::Equal, layout, lacking);
        self.continue_if(is_absent, otherwise);
        let code = self.word(Error::PropNf as i64);
        self.recover(recovery, code);
        self.state = before;
        self.enter_block(otherwise);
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
