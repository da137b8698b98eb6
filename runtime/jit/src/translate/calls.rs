//! Direct calls between verbs: the callee's frame is built in place, with no list of arguments.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I16, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use stampede_vm::instruction::{Opcode, Operand};
use stampede_vm::native::{ExitReason, NativeLayout, Status, helpers, offsets};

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
        let depth = self.load_narrow(I16, self.frame, offsets::FRAME_DEPTH);
        let limit = self.load_narrow(I32, self.vm, offsets::VM_UNCHECKED_DEPTH);
        let is_shallow = self.builder.ins().icmp(IntCC::UnsignedLessThan, depth, limit);
        self.require(is_shallow, ExitReason::SlowPath);

        let (args, count, child) = self.lay_out_arguments();
        self.store_temporaries(usize::MAX);
        let here = self.instruction_address(self.at);
        self.store(here, self.frame, offsets::FRAME_INSTRUCTION);

        let code = self.load(I64, callee, offsets::CALLEE_CODE);
        let owner = self.load(I64, callee, offsets::CALLEE_OWNER);
        let player = self.load_value(types::OBJ, self.frame, offsets::FRAME_PLAYER);
        let (depth, no_extra) = (self.add(depth, 1), self.word(0));
        self.store_value(this, self.frame, child + offsets::FRAME_THIS);
        self.store_value(player, self.frame, child + offsets::FRAME_PLAYER);
        for (value, offset) in [
            (callee, offsets::FRAME_CALLEE),
            (code, offsets::FRAME_CODE),
            (args, offsets::FRAME_ARGS),
            (owner, offsets::FRAME_PROGRAMMER),
            (self.frame, offsets::FRAME_CALLER),
            (no_extra, offsets::FRAME_EXTRA),
        ] {
            self.store(value, self.frame, child + offset);
        }
        self.store_half(count, self.frame, child + offsets::FRAME_ARG_COUNT);
        self.store_half(depth, self.frame, child + offsets::FRAME_DEPTH);

        let (entry, ticks) = (self.load(I64, code, offsets::CODE_ENTRY), self.builder.use_var(self.ticks));
        let child_frame = self.add(self.frame, child.into());
        let exit = self.call(entry, &[self.vm, child_frame, ticks], 2);
        self.receive_result(child, exit[0], exit[1])
    }

    fn call_target(&mut self) -> (Val, Value) {
        let instruction = self.instruction();
        let is_plain = instruction.b.is_constant() && self.expected_a(types::OBJ) == types::OBJ;
        let this = if is_plain { self.guard(instruction.a, types::OBJ) } else { self.read(instruction.a) };
        let callee = self.joined(|translator, done| {
            if is_plain {
                translator.try_first_ways(this.payload, done);
            }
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

    /// Gives the callee to `found` if the site's first two classes include the object's.
    fn try_first_ways(&mut self, id: Value, found: Block) {
        let invalid = self.miss(ExitReason::SlowPath);
        let object = self.object(id, invalid);
        let site = self.address(self.request.call_sites[self.instruction().aux as usize]);
        let cached_in = self.load(I64, site, offsets::SITE_EPOCH);
        self.require_epoch(cached_in);
        let class = self.load(I64, object, NativeLayout::OBJECT_VERB_CLASS);
        for way in [offsets::SITE_WAYS, offsets::SITE_WAYS + offsets::WAY_SIZE] {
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
        let current = self.load(I64, self.frame, offsets::FRAME_CALLEE);
        let cached_in = self.load(I64, current, offsets::CALLEE_PASS_EPOCH);
        self.require_epoch(cached_in);
        (
            self.read(Operand::register(offsets::FRAME_THIS as u32)),
            self.load(I64, current, offsets::CALLEE_PASSES_TO),
        )
    }

    /// The address and number of the arguments, and the offset of the callee's frame.
    pub(super) fn lay_out_arguments(&mut self) -> (Value, Value, i32) {
        let (operands, end) = (self.operand_list(), self.request.frame_size as i32);
        if let [only] = operands
            && only.is_splice()
        {
            let (first, count) = self.items(*only);
            return (first, count, end);
        }
        for (index, operand) in operands.iter().enumerate() {
            let val = self.read(*operand);
            self.store_value(val, self.frame, end + index as i32 * 16);
        }
        (self.add(self.frame, end.into()), self.word(operands.len() as i64), end + operands.len() as i32 * 16)
    }

    fn receive_result(&mut self, child: i32, code: Value, ticks: Value) -> Step {
        let (returned, unusual) = (self.builder.create_block(), self.builder.create_block());
        let has_returned = self.compare(IntCC::Equal, code, Status::Returned as i64);
        self.builder.ins().brif(has_returned, returned, &[], unusual, &[]);

        let before = self.state.clone();
        self.in_cold_code(unusual, |this| {
            let (finish, child_frame) = (
                this.address(helpers::finish_call as *const () as usize),
                this.add(this.frame, child.into()),
            );
            let finished = this.call(finish, &[this.vm, this.frame, ticks, child_frame, code], 2);
            this.after_operation(finished[0], finished[1]);
            this.go_to(this.at + 1);
        });

        self.state = before;
        self.enter_block(returned);
        self.builder.def_var(self.ticks, ticks);
        let mut result = self.load_value(types::ANY, self.frame, child + offsets::FRAME_THIS);
        result.is_owned = true;
        self.produce(result)
    }
}
