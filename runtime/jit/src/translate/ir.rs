//! Shorthand for the IR that every part of the translation writes.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, InstructionData, MemFlagsData, Opcode, Type, Value};
use stampede_value::layout;

use super::{Translator, signature};
use crate::types::{self, TypeSet};

impl Translator<'_> {
    pub(super) fn word(&mut self, number: i64) -> Value {
        self.builder.ins().iconst(I64, number)
    }

    pub(super) fn address(&mut self, address: usize) -> Value {
        self.word(address as i64)
    }

    pub(super) fn add(&mut self, value: Value, number: i64) -> Value {
        let number = self.constant_like(value, number);
        self.builder.ins().iadd(value, number)
    }

    pub(super) fn mask(&mut self, value: Value, bits: i64) -> Value {
        let bits = self.constant_like(value, bits);
        self.builder.ins().band(value, bits)
    }

    pub(super) fn compare(&mut self, condition: IntCC, value: Value, number: i64) -> Value {
        let number = self.constant_like(value, number);
        self.builder.ins().icmp(condition, value, number)
    }

    fn constant_like(&mut self, value: Value, number: i64) -> Value {
        let kind = self.builder.func.dfg.value_type(value);
        self.builder.ins().iconst(kind, if kind == I64 { number } else { number & ((1 << kind.bits()) - 1) })
    }

    pub(super) fn load(&mut self, kind: Type, base: Value, offset: i32) -> Value {
        self.builder.ins().load(kind, MemFlagsData::trusted(), base, offset)
    }

    /// Loads an unsigned number narrower than a word.
    pub(super) fn load_narrow(&mut self, kind: Type, base: Value, offset: i32) -> Value {
        let flags = MemFlagsData::trusted();
        match kind {
            I8 => self.builder.ins().uload8(I64, flags, base, offset),
            I16 => self.builder.ins().uload16(I64, flags, base, offset),
            _ => self.builder.ins().uload32(flags, base, offset),
        }
    }

    pub(super) fn store(&mut self, value: Value, base: Value, offset: i32) {
        self.builder.ins().store(MemFlagsData::trusted(), value, base, offset);
    }

    pub(super) fn store_word(&mut self, number: i64, base: Value, offset: i32) {
        let number = self.word(number);
        self.store(number, base, offset);
    }

    pub(super) fn store_half(&mut self, word: Value, base: Value, offset: i32) {
        let half = self.builder.ins().ireduce(I32, word);
        self.store(half, base, offset);
    }

    /// The length of a string or a list.
    pub(super) fn length_of(&mut self, sequence: Value) -> Value {
        self.load_narrow(I32, sequence, layout::LENGTH)
    }

    /// The address of the value `offset` places after `first`.
    pub(super) fn element(&mut self, first: Value, offset: Value) -> Value {
        // An address can add a constant and scale by 8 at no cost, but not by 16.
        let (offset, constant) = self.split_sum(offset);
        let (words, shift) = (self.builder.ins().iadd(offset, offset), self.word(3));
        let bytes = self.builder.ins().ishl(words, shift);
        let address = self.builder.ins().iadd(first, bytes);
        self.add(address, constant.wrapping_mul(layout::VALUE_SIZE.into()))
    }

    /// Another word, and the constant that was added to it to make this one.
    fn split_sum(&self, sum: Value) -> (Value, i64) {
        let dfg = &self.builder.func.dfg;
        let definition = |value| dfg.value_def(value).inst().map(|inst| dfg.insts[inst]);
        if let Some(InstructionData::Binary { opcode: Opcode::Iadd, args: [word, added] }) = definition(sum)
            && let Some(InstructionData::UnaryImm { opcode: Opcode::Iconst, imm }) = definition(added)
        {
            return (word, imm.bits());
        }
        (sum, 0)
    }

    /// Non-zero if the tag is of one of the types.
    pub(super) fn tag_within(&mut self, tag: Value, allowed: TypeSet) -> Value {
        if let Some(only) = types::single_tag(allowed) {
            return self.compare(IntCC::Equal, tag, only as i64);
        }
        if allowed == types::SCALAR {
            return self.compare(IntCC::UnsignedLessThan, tag, layout::HEAP_BIT as i64);
        }
        let tags = self.word(i64::from(allowed & types::SCALAR) | i64::from(allowed & types::HEAP) << 16);
        let shifted = self.builder.ins().ushr(tags, tag);
        self.mask(shifted, 1)
    }

    pub(super) fn call(&mut self, function: Value, args: &[Value], results: usize) -> Vec<Value> {
        self.state.lookups.clear();
        let import = || self.builder.import_signature(signature(self.target.isa, args.len(), results));
        let signature = *self.signatures.entry((args.len(), results)).or_insert_with(import);
        let call = self.builder.ins().call_indirect(signature, function, args);
        self.reload_unboxed();
        self.builder.inst_results(call).to_vec()
    }

    /// Calls a Rust function that returns one word.
    pub(super) fn ask(&mut self, function: *const (), args: &[Value]) -> Value {
        let function = self.address(function as usize);
        self.call(function, args, 1)[0]
    }

    /// Calls a Rust function that returns nothing.
    pub(super) fn tell(&mut self, function: *const (), args: &[Value]) {
        let function = self.address(function as usize);
        self.call(function, args, 0);
    }

    pub(super) fn jump(&mut self, block: Block) {
        self.builder.ins().jump(block, &[]);
    }

    pub(super) fn jump_with(&mut self, block: Block, values: &[Value]) {
        let args: Vec<_> = values.iter().map(|value| (*value).into()).collect();
        self.builder.ins().jump(block, &args);
    }

    /// Starts a block that has all of its predecessors.
    pub(super) fn enter_block(&mut self, block: Block) {
        if self.is_cold {
            self.builder.set_cold_block(block);
        }
        self.builder.seal_block(block);
        self.builder.switch_to_block(block);
    }

    pub(super) fn enter_cold(&mut self, block: Block) {
        self.builder.set_cold_block(block);
        self.enter_block(block);
    }

    pub(super) fn mark_cold(&mut self) {
        self.builder.current_block().into_iter().for_each(|block| self.builder.set_cold_block(block));
    }

    /// Emits `body` from `block` on, all of it out of the way of the hot code.
    pub(super) fn in_cold_code(&mut self, block: Block, body: impl FnOnce(&mut Self)) {
        let was_cold = std::mem::replace(&mut self.is_cold, true);
        self.enter_block(block);
        body(self);
        self.is_cold = was_cold;
    }

    /// Goes on if `condition` is non-zero, and otherwise to `otherwise`.
    pub(super) fn continue_if(&mut self, condition: Value, otherwise: Block) {
        let next = self.builder.create_block();
        self.builder.ins().brif(condition, next, &[], otherwise, &[]);
        self.enter_block(next);
    }

    /// Goes on if `condition` is non-zero, and otherwise gives `result` to `done`.
    pub(super) fn continue_or_give(&mut self, condition: Value, done: Block, result: Value) {
        let next = self.builder.create_block();
        self.builder.ins().brif(condition, next, &[], done, &[result.into()]);
        self.enter_block(next);
    }

    /// Emits `body` with a block that it can give a word to, and returns that word.
    pub(super) fn joined(&mut self, body: impl FnOnce(&mut Self, Block) -> Value) -> Value {
        let done = self.builder.create_block();
        let result = self.builder.append_block_param(done, I64);
        let last = body(self, done);
        self.jump_with(done, &[last]);
        self.enter_block(done);
        result
    }

    pub(super) fn only_if(&mut self, condition: Value, body: impl FnOnce(&mut Self)) {
        let done = self.builder.create_block();
        self.continue_if(condition, done);
        body(self);
        self.jump(done);
        self.enter_block(done);
    }
}
