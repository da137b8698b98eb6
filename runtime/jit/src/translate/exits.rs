//! Charging ticks, and leaving machine code.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Value};
use stampede_vm::abi::offsets;
use stampede_vm::tier::{Exit, ExitReason, ProfiledInstruction, Status};

use super::Translator;
use super::registers::Val;
use crate::flow;

/// A side exit, whose code is written after everything else.
pub(super) struct PendingExit {
    block: Block,
    reason: ExitReason,
    at: usize,
    held: Vec<(usize, Val)>,
    ticks: Value,
    refund: i64,
}

impl Translator<'_> {
    pub(super) fn instruction_address(&mut self, index: usize) -> Value {
        self.address(self.request.instructions_address + index * size_of::<ProfiledInstruction>())
    }

    /// The ticks of the current instruction and the rest of its run.
    pub(super) fn run_ticks(&self) -> i64 {
        i64::from(self.instruction().ticks) + self.flow.ticks_after[self.at]
    }

    /// Charges a whole run at once. If it might not finish, the interpreter runs it and stops in the right place.
    pub(super) fn charge_run(&mut self) {
        let (is_entry, polls) = (self.at == self.request.start, self.flow.polls[self.at]);
        if self.run_ticks() == 0 && !polls {
            return;
        }
        let before = self.builder.use_var(self.ticks);
        if let Some(period) = self.target.stress.filter(|_| !is_entry) {
            let (period, exit) =
                (self.word(period.max(1).into()), self.exit_before(ExitReason::Safepoint, 0));
            let remainder = self.builder.ins().urem(before, period);
            self.continue_if(remainder, exit);
        }
        let after = self.add(before, -self.run_ticks());
        self.builder.def_var(self.ticks, after);
        let floor = if polls {
            let address = self.address(self.request.tick_floor_address);
            self.builder.ins().atomic_load(I64, MemFlagsData::trusted(), address)
        } else {
            self.word(0)
        };
        let (suffices, exit) = (
            self.builder.ins().icmp(IntCC::SignedGreaterThan, after, floor),
            self.exit(ExitReason::Safepoint),
        );
        self.continue_if(suffices, exit);
    }

    /// Hands the current instruction to the interpreter unless more than `count` ticks will be left after it.
    pub(super) fn require_ticks(&mut self, count: i64) {
        // The rest of the run is known to be there.
        let beyond_run = count - self.flow.ticks_after[self.at];
        if beyond_run > 0 {
            let (left, exit) = (self.builder.use_var(self.ticks), self.exit(ExitReason::Safepoint));
            let suffices = self.compare(IntCC::SignedGreaterThan, left, beyond_run);
            self.continue_if(suffices, exit);
        }
    }

    /// A block that hands the current instruction, not yet begun, to the interpreter.
    pub(super) fn exit(&mut self, reason: ExitReason) -> Block {
        self.exit_before(reason, self.run_ticks())
    }

    pub(super) fn exit_before(&mut self, reason: ExitReason, refund: i64) -> Block {
        self.exit_to(self.at, reason, refund)
    }

    pub(super) fn exit_to(&mut self, at: usize, reason: ExitReason, refund: i64) -> Block {
        // The guards of one instruction come before its effects, so they can share.
        let is_guard =
            |reason| matches!(reason, ExitReason::Type | ExitReason::Bounds | ExitReason::Arithmetic);
        if let Some(last) =
            self.exits.last().filter(|last| is_guard(reason) && (last.at, last.reason) == (at, reason))
        {
            return last.block;
        }
        let (block, ticks) = (self.builder.create_block(), self.builder.use_var(self.ticks));
        self.exits.push(PendingExit { block, reason, at, held: self.state.held.clone(), ticks, refund });
        block
    }

    /// Where to go to leave the fast path.
    pub(super) fn miss(&mut self, reason: ExitReason) -> Block {
        if flow::has_slow_path(self.instruction()) {
            *self.slow_path.get_or_insert_with(|| self.builder.create_block())
        } else {
            self.exit(reason)
        }
    }

    /// Leaves the fast path unless `condition` is non-zero.
    pub(super) fn require(&mut self, condition: Value, reason: ExitReason) {
        let miss = self.miss(reason);
        self.continue_if(condition, miss);
    }

    /// Returns a status that the VM gave, in a way that counts as a side exit if it is `Jump`.
    pub(super) fn pass_on(&mut self, status: Value, ticks: Value) {
        let bits = self.word(self.side_exit_bits(ExitReason::Error));
        let code = self.builder.ins().bor(status, bits);
        self.jump_with(self.epilogue, &[code, ticks]);
    }

    fn side_exit_bits(&self, reason: ExitReason) -> i64 {
        let inlining = Exit::inlining_bits(self.inlined_calls.len());
        (Exit::side_exit_bits(reason, self.request.entry_point) | inlining) as i64
    }

    /// Cranelift would turn a plain sum into the ticks before the run, and keep those in a second register.
    pub(super) fn rare_refund(&mut self, ticks: Value, refund: i64) -> Value {
        let refund = self.word(refund);
        self.builder.ins().sadd_overflow(ticks, refund).0
    }

    pub(super) fn emit_exits(&mut self) {
        let (was_cold, leave) = (std::mem::replace(&mut self.is_cold, true), self.builder.create_block());
        let outcome = [(); 2].map(|()| self.builder.append_block_param(leave, I64));
        for exit in std::mem::take(&mut self.exits) {
            self.enter_cold(exit.block);
            self.set_origin(exit.at);
            self.state.held = exit.held;
            self.store_temporaries(usize::MAX);
            let instruction = self.instruction_address(exit.at);
            self.store(instruction, self.frame, offsets::FRAME_INSTRUCTION);
            let code = self.word(Status::Jump as i64 | self.side_exit_bits(exit.reason));
            let ticks = self.rare_refund(exit.ticks, exit.refund);
            self.jump_with(leave, &[code, ticks]);
        }
        self.enter_cold(leave);
        self.write_missing_headers();
        self.jump_with(self.epilogue, &outcome);
        self.is_cold = was_cold;
    }
}
