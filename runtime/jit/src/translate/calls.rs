//! Direct calls between verbs: the callee's frame is built in place, with no list of arguments.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use stampede_vm::abi::{WorldLayout, helpers, offsets};
use stampede_vm::bytecode::{Opcode, Operand};
use stampede_vm::tier::{ExitReason, Status};

use super::headers::{Arguments, Call};
use super::registers::Val;
use super::{Step, Translator};
use crate::types;

impl Translator<'_> {
    pub(super) fn call_verb(&mut self) -> Step {
        let instruction = self.instruction();
        let is_pass = instruction.op == Opcode::Pass;
        if self.request.assigns_player {
            return Step::Declined;
        }
        let (this, callee) = if is_pass { self.pass_target() } else { self.call_target() };
        self.try_inlined_verbs(this, callee);
        let is_shallow = self.is_shallower_than(offsets::VM_UNCHECKED_DEPTH);
        self.require(is_shallow, ExitReason::SlowPath);

        self.require_header();
        let call = self.prepare_call(this, callee);
        let code = self.write_header(&call, self.inlined_calls.len());
        let (entry, ticks) = (self.load(I64, code, offsets::CODE_ENTRY), self.builder.use_var(self.ticks));
        let exit = self.call(entry, &[self.vm, call.frame, ticks], 2);
        self.receive_result(call.frame, exit[0], exit[1])
    }

    /// Whether the frame's depth is below the limit at this offset in the VM.
    pub(super) fn is_shallower_than(&mut self, limit: i32) -> Value {
        let (depth, limit) = (self.depth_at(self.inlined_calls.len()), self.load_narrow(I32, self.vm, limit));
        self.builder.ins().icmp(IntCC::UnsignedLessThan, depth, limit)
    }

    /// Makes the last checks, and leaves this frame as it must be while another runs.
    pub(super) fn prepare_call(&mut self, this: Val, callee: Value) -> Call {
        let arguments = self.gather_arguments();
        self.store_temporaries(usize::MAX);
        let offset = i64::from(self.request.frame_size) + arguments.unwritten.len() as i64 * 16;
        let (frame, instruction) = (self.add(self.frame, offset), self.instruction_address(self.at));
        Call { frame, this, callee, arguments, caller_frame: self.frame, instruction }
    }

    fn call_target(&mut self) -> (Val, Value) {
        let instruction = self.instruction();
        let is_plain = instruction.b.is_constant() && self.expected_a(types::OBJ) == types::OBJ;
        let this = if is_plain { self.guard(instruction.a, types::OBJ) } else { self.read(instruction.a) };
        let callee = self.joined(|translator, done| {
            if is_plain {
                translator.try_ways(this.payload, done);
            }
            translator.write_header_if_missing();
            translator.lend(instruction.a);
            translator.lend(instruction.b);
            let call = translator.instruction_address(translator.at);
            let callee =
                translator.ask(helpers::cached_callee as *const (), &[translator.vm, translator.frame, call]);
            translator.require(callee, ExitReason::SlowPath);
            callee
        });
        (this, callee)
    }

    /// Gives the callee to `found` if the site's classes include the object's.
    fn try_ways(&mut self, id: Value, found: Block) {
        let invalid = self.miss(ExitReason::SlowPath);
        let object = self.object(id, invalid);
        let site = self.address(self.request.call_sites[self.instruction().aux as usize]);
        let cached_in = self.load(I64, site, offsets::SITE_EPOCH);
        self.require_epoch(cached_in);
        let class = self.load(I64, object, WorldLayout::OBJECT_VERB_CLASS);
        for way in (0..offsets::WAYS).map(|way| offsets::SITE_WAYS + way * offsets::WAY_SIZE) {
            let (known, callee) = (
                self.load(I64, site, way + offsets::WAY_CLASS),
                self.load(I64, site, way + offsets::WAY_CALLEE),
            );
            let differs = self.builder.ins().icmp(IntCC::NotEqual, known, class);
            self.continue_or_give(differs, found, callee);
            self.mark_cold();
        }
    }

    fn require_epoch(&mut self, cached_in: Value) {
        let epoch = self.load(I64, self.vm, offsets::VM_CALL_EPOCH);
        let is_current = self.builder.ins().icmp(IntCC::Equal, cached_in, epoch);
        self.require(is_current, ExitReason::SlowPath);
    }

    fn pass_target(&mut self) -> (Val, Value) {
        let current = self.callee();
        let cached_in = self.load(I64, current, offsets::CALLEE_PASS_EPOCH);
        self.require_epoch(cached_in);
        (
            self.read(Operand::register(offsets::FRAME_THIS as u32)),
            self.load(I64, current, offsets::CALLEE_PASSES_TO),
        )
    }

    fn gather_arguments(&mut self) -> Arguments {
        match *self.operand_list() {
            [only] if only.is_splice() && only.is_special() => self.own_arguments(),
            [only] if only.is_splice() => {
                let (first, count) = self.items(only);
                Arguments { first, count, known: None, unwritten: Vec::new() }
            }
            ref operands => {
                let values: Vec<Val> = operands.iter().map(|operand| self.read(*operand)).collect();
                let (first, count) =
                    (self.add(self.frame, self.request.frame_size.into()), self.word(values.len() as i64));
                Arguments { first, count, known: Some(values.clone()), unwritten: values }
            }
        }
    }

    /// The operand list, in memory.
    pub(super) fn lay_out_arguments(&mut self) -> Arguments {
        let arguments = self.gather_arguments();
        self.write_arguments(&arguments);
        arguments
    }

    /// Ends the block, for a callee that did not simply return.
    pub(super) fn finish_call(&mut self, callee_frame: Value, code: Value, ticks: Value) {
        let finish = self.address(helpers::finish_call as *const () as usize);
        let finished = self.call(finish, &[self.vm, self.frame, ticks, callee_frame, code], 2);
        self.after_operation(finished[0], finished[1]);
        self.go_to(self.at + 1);
    }

    fn receive_result(&mut self, callee_frame: Value, code: Value, ticks: Value) -> Step {
        let (returned, unusual) = (self.builder.create_block(), self.builder.create_block());
        let has_returned = self.compare(IntCC::Equal, code, Status::Returned as i64);
        self.builder.ins().brif(has_returned, returned, &[], unusual, &[]);

        let before = self.state.clone();
        self.in_cold_code(unusual, |this| this.finish_call(callee_frame, code, ticks));

        self.state = before;
        self.enter_block(returned);
        self.builder.def_var(self.ticks, ticks);
        let mut result = self.load_value(types::ANY, callee_frame, offsets::FRAME_THIS);
        result.is_owned = true;
        self.produce(result)
    }
}
