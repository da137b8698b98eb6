//! The headers of frames. An inlined verb's is not written until something needs it in memory.
//!
//! Until then `this` and `player` are the only registers that the frame does not hold. `player` is an SSA
//! variable, and so is `this` if its type is unboxed. A register whose type widens is read from the frame, so
//! these two must keep their types in every block of the inlined verb. They could lose them in two ways: to what
//! an earlier pass knew of another receiver, which `BlockKey` keeps apart, or to code after a guard that must
//! fail, which joins nothing. Each block checks this, and a breach leaves the verb interpreted.
//!
//! Only a built-in can change a header, so for a verb that calls none, writing it again does no harm.

use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::types::{I16, I32, I64};
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::Operand;

use super::Translator;
use super::registers::Val;
use crate::types;

#[derive(Clone)]
pub(super) struct Arguments {
    pub first: Value,
    pub count: Value,
    /// Borrowed from a caller, if they were listed one by one.
    pub known: Option<Vec<Val>>,
    /// What has yet to be put at `first`. Nothing, if they are another frame's or a list's.
    pub unwritten: Vec<Val>,
}

/// What a callee's header is made from.
#[derive(Clone)]
pub(super) struct Call {
    pub frame: Value,
    pub this: Val,
    pub callee: Value,
    pub arguments: Arguments,
    pub caller_frame: Value,
    pub instruction: Value,
}

/// A `level` counts inlined calls: the compiled verb's own frame is at 0.
impl Translator<'_> {
    fn outermost_frame(&self) -> Value {
        self.inlined_calls.first().map_or(self.frame, |inlined| inlined.call.caller_frame)
    }

    pub(super) fn check_header_registers(&self) {
        let Some(inlined) = self.inlined_calls.last() else { return };
        for (offset, given) in
            [(offsets::FRAME_THIS, inlined.call.this.types), (offsets::FRAME_PLAYER, types::OBJ)]
        {
            let now = self.state.types[offset as usize / 16];
            assert!(now == given || !types::is_unboxed(given), "a header register has lost its type");
        }
    }

    pub(super) fn depth_at(&mut self, level: usize) -> Value {
        let outermost = self.load_narrow(I16, self.outermost_frame(), offsets::FRAME_DEPTH);
        self.add(outermost, level as i64)
    }

    pub(super) fn player(&mut self) -> Val {
        self.load_value(types::OBJ, self.outermost_frame(), offsets::FRAME_PLAYER)
    }

    pub(super) fn callee(&mut self) -> Value {
        match self.inlined_calls.last() {
            Some(inlined) => inlined.call.callee,
            None => self.load(I64, self.frame, offsets::FRAME_CALLEE),
        }
    }

    pub(super) fn programmer(&mut self) -> Value {
        self.programmer_at(self.inlined_calls.len())
    }

    pub(super) fn programmer_at(&mut self, level: usize) -> Value {
        let (base, offset) = match self.inlined_calls[..level].last() {
            Some(inlined) if inlined.is_header_fixed => (inlined.call.callee, offsets::CALLEE_OWNER),
            Some(inlined) => (inlined.call.frame, offsets::FRAME_PROGRAMMER),
            None => (self.outermost_frame(), offsets::FRAME_PROGRAMMER),
        };
        self.load(I64, base, offset)
    }

    /// They are in memory only once the header is.
    pub(super) fn own_arguments(&mut self) -> Arguments {
        if let Some(inlined) = self.inlined_calls.last() {
            return Arguments { unwritten: Vec::new(), ..inlined.call.arguments.clone() };
        }
        let first = self.load(I64, self.frame, offsets::FRAME_ARGS);
        let count = self.load_narrow(I32, self.frame, offsets::FRAME_ARG_COUNT);
        Arguments { first, count, known: None, unwritten: Vec::new() }
    }

    /// An operand's items, if it is the arguments and an inlining caller listed them.
    pub(super) fn known_items(&self, operand: Operand) -> Option<Vec<Val>> {
        self.inlined_calls.last().filter(|_| operand.is_special())?.call.arguments.known.clone()
    }

    pub(super) fn write_arguments(&mut self, arguments: &Arguments) {
        for (index, val) in arguments.unwritten.iter().enumerate() {
            self.store_value(*val, arguments.first, index as i32 * 16);
        }
    }

    /// Starts the frame for a call from `level`. Returns the address of its code.
    pub(super) fn write_header(&mut self, call: &Call, level: usize) -> Value {
        self.write_arguments(&call.arguments);
        self.store(call.instruction, call.caller_frame, offsets::FRAME_INSTRUCTION);
        self.store_value(call.this, call.frame, offsets::FRAME_THIS);
        let player = self.player();
        self.store_value(player, call.frame, offsets::FRAME_PLAYER);
        let code = self.load(I64, call.callee, offsets::CALLEE_CODE);
        let (owner, no_extra) = (self.load(I64, call.callee, offsets::CALLEE_OWNER), self.word(0));
        for (value, offset) in [
            (call.callee, offsets::FRAME_CALLEE),
            (code, offsets::FRAME_CODE),
            (call.arguments.first, offsets::FRAME_ARGS),
            (owner, offsets::FRAME_PROGRAMMER),
            (call.caller_frame, offsets::FRAME_CALLER),
            (no_extra, offsets::FRAME_EXTRA),
        ] {
            self.store(value, call.frame, offset);
        }
        self.store_half(call.arguments.count, call.frame, offsets::FRAME_ARG_COUNT);
        let depth = self.depth_at(level + 1);
        self.store_half(depth, call.frame, offsets::FRAME_DEPTH);
        code
    }

    /// Writes every header that may be missing at some point in the verb being translated.
    pub(super) fn write_missing_headers(&mut self) {
        if self.inlined_calls.last().is_some_and(|inlined| inlined.is_header_fixed) {
            self.write_headers();
        }
    }

    /// This frame's, and those of its callers that had none when they made their calls.
    fn write_headers(&mut self) {
        let first = self.inlined_calls.iter().rposition(|inlined| inlined.caller_has_header).unwrap_or(0);
        for level in first..self.inlined_calls.len() {
            self.write_header(&self.inlined_calls[level].call.clone(), level);
        }
    }

    /// For code that the rest of the block need not pass through.
    pub(super) fn write_header_if_missing(&mut self) {
        if !self.state.has_header {
            self.write_headers();
        }
    }

    /// Must come before anything that lets the VM see the frame.
    pub(super) fn require_header(&mut self) {
        self.write_header_if_missing();
        self.state.has_header = true;
    }
}
