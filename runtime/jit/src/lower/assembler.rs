//! Shorthand for writing Cranelift IR. It knows nothing of the SSA form above it.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, Function, InstBuilder, InstructionData, MemFlagsData, Opcode, SigRef, Signature,
    StackSlot, StackSlotData, StackSlotKind, Type, Value,
};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_frontend::{FuncInstBuilder, FunctionBuilder, FunctionBuilderContext};
use foldhash::HashMap;
use smallvec::SmallVec;
use stampede_value::layout;

use crate::hir::types::{self, TypeSet};

pub const WORD: i32 = 8;
/// The most that a helper takes, which is as many as go in registers.
const MOST_ARGUMENTS: usize = 6;

#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub isa: &'a dyn TargetIsa,
    /// The address of what [`build_preserving_thunk`] makes.
    pub preserving_thunk: usize,
}

/// Every parameter and result is one word.
fn signature(call_conv: CallConv, parameters: usize, results: usize) -> Signature {
    let word = AbiParam::new(I64);
    Signature { params: vec![word; parameters], returns: vec![word; results], call_conv }
}

/// A function that keeps every register, and makes the call that a record describes: an address and its arguments,
/// which the two results replace. Rare calls in a tight loop go through it, so that they cost the loop no spills.
pub fn build_preserving_thunk(isa: &dyn TargetIsa, out: &mut Function, context: &mut FunctionBuilderContext) {
    let (mut asm, parameters) = Assembler::new(
        Target { isa, preserving_thunk: 0 },
        out,
        context,
        signature(CallConv::PreserveAll, 1, 0),
    );
    let words: Vec<Value> =
        (0..=MOST_ARGUMENTS as i32).map(|index| asm.load(I64, parameters[0], index * WORD)).collect();
    let results = asm.call_address(words[0], &words[1..], 2);
    results.into_iter().zip(0..).for_each(|(result, index)| asm.store(result, parameters[0], index * WORD));
    asm.ins().return_(&[]);
    asm.finish();
}

pub struct Assembler<'a> {
    pub builder: FunctionBuilder<'a>,
    target: Target<'a>,
    signatures: HashMap<(usize, usize), SigRef>,
    scratch: Option<StackSlot>,
    thunk_record: Option<(StackSlot, SigRef)>,
    is_cold: bool,
}

impl<'a> Assembler<'a> {
    pub fn for_entry_point(
        target: Target<'a>,
        out: &'a mut Function,
        context: &'a mut FunctionBuilderContext,
    ) -> (Self, Vec<Value>) {
        Assembler::new(target, out, context, signature(target.isa.default_call_conv(), 3, 2))
    }

    fn new(
        target: Target<'a>,
        out: &'a mut Function,
        context: &'a mut FunctionBuilderContext,
        signature: Signature,
    ) -> (Self, Vec<Value>) {
        out.signature = signature;
        let mut builder = FunctionBuilder::new(out, context);
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        let parameters = builder.block_params(entry).to_vec();
        (
            Assembler {
                builder,
                target,
                signatures: HashMap::default(),
                scratch: None,
                thunk_record: None,
                is_cold: false,
            },
            parameters,
        )
    }

    pub fn finish(mut self) {
        self.builder.seal_all_blocks();
        self.builder.finalize(self.target.isa.frontend_config());
    }

    pub fn ins(&mut self) -> FuncInstBuilder<'_, 'a> {
        self.builder.ins()
    }

    pub fn word(&mut self, number: i64) -> Value {
        self.ins().iconst(I64, number)
    }

    pub fn address(&mut self, address: usize) -> Value {
        self.word(address as i64)
    }

    fn constant_like(&mut self, value: Value, number: i64) -> Value {
        let kind = self.builder.func.dfg.value_type(value);
        self.ins().iconst(kind, if kind == I64 { number } else { number & ((1 << kind.bits()) - 1) })
    }

    pub fn add(&mut self, value: Value, number: i64) -> Value {
        if number == 0 {
            return value;
        }
        let number = self.constant_like(value, number);
        self.ins().iadd(value, number)
    }

    pub fn mask(&mut self, value: Value, bits: i64) -> Value {
        let bits = self.constant_like(value, bits);
        self.ins().band(value, bits)
    }

    pub fn shift_left(&mut self, value: Value, bits: i64) -> Value {
        let bits = self.word(bits);
        self.ins().ishl(value, bits)
    }

    pub fn compare(&mut self, condition: IntCC, value: Value, number: i64) -> Value {
        let number = self.constant_like(value, number);
        self.ins().icmp(condition, value, number)
    }

    pub fn load(&mut self, kind: Type, base: Value, offset: i32) -> Value {
        self.ins().load(kind, MemFlagsData::trusted(), base, offset)
    }

    /// Loads an unsigned number narrower than a word.
    pub fn load_narrow(&mut self, kind: Type, base: Value, offset: i32) -> Value {
        let flags = MemFlagsData::trusted();
        match kind {
            I8 => self.ins().uload8(I64, flags, base, offset),
            I16 => self.ins().uload16(I64, flags, base, offset),
            _ => self.ins().uload32(flags, base, offset),
        }
    }

    pub fn store(&mut self, value: Value, base: Value, offset: i32) {
        self.ins().store(MemFlagsData::trusted(), value, base, offset);
    }

    pub fn store_half(&mut self, word: Value, base: Value, offset: i32) {
        let half = self.ins().ireduce(I32, word);
        self.store(half, base, offset);
    }

    pub fn stack_slot(&mut self, bytes: u32) -> StackSlot {
        self.builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, bytes, 4))
    }

    /// Room on the native stack for the operands of one call.
    pub fn scratch(&mut self, bytes: usize) -> Value {
        let slot = self.scratch.unwrap_or_else(|| self.stack_slot(0));
        self.scratch = Some(slot);
        let size = &mut self.builder.func.sized_stack_slots[slot].size;
        *size = (*size).max(bytes as u32);
        self.ins().stack_addr(I64, slot, 0)
    }

    /// The length of a string or a list.
    pub fn length_of(&mut self, sequence: Value) -> Value {
        self.load_narrow(I32, sequence, layout::LENGTH)
    }

    /// What [`layout::ITEMS`] is relative to, for a string that may be long.
    pub fn text_base(&mut self, text: Value) -> Value {
        let capacity = self.load_narrow(I32, text, layout::CAPACITY);
        let gap = self.mask(capacity, layout::STRING_GAP.into());
        self.ins().iadd(text, gap)
    }

    /// The address of the value `offset` places after `first`.
    pub fn element(&mut self, first: Value, offset: Value) -> Value {
        // An address can add a constant and scale by 8 at no cost, but not by 16.
        let (offset, constant) = self.split_sum(offset);
        let words = self.ins().iadd(offset, offset);
        let bytes = self.shift_left(words, 3);
        let address = self.ins().iadd(first, bytes);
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

    /// Whether a tag that is of one of the `possible` types is of one of the `wanted`.
    pub fn tag_within(&mut self, tag: Value, possible: TypeSet, wanted: TypeSet) -> Value {
        let (wanted, unwanted) = (possible & wanted, possible & !wanted);
        let heap_bit = layout::HEAP_BIT as i64;
        if let Some(only) = types::single_tag(wanted) {
            self.compare(IntCC::Equal, tag, only as i64)
        } else if let Some(only) = types::single_tag(unwanted) {
            self.compare(IntCC::NotEqual, tag, only as i64)
        } else if unwanted == possible & types::HEAP {
            self.compare(IntCC::UnsignedLessThan, tag, heap_bit)
        } else if wanted == possible & types::HEAP {
            self.compare(IntCC::UnsignedGreaterThanOrEqual, tag, heap_bit)
        } else {
            let tags =
                self.word(i64::from(wanted & !types::HEAP) | i64::from(wanted & types::HEAP) << heap_bit);
            let shifted = self.ins().ushr(tags, tag);
            let bit = self.mask(shifted, 1);
            self.compare(IntCC::NotEqual, bit, 0)
        }
    }

    pub fn call_address(&mut self, function: Value, args: &[Value], results: usize) -> SmallVec<[Value; 2]> {
        let import = || {
            self.builder.import_signature(signature(self.target.isa.default_call_conv(), args.len(), results))
        };
        let signature = *self.signatures.entry((args.len(), results)).or_insert_with(import);
        let call = self.ins().call_indirect(signature, function, args);
        SmallVec::from_slice(self.builder.inst_results(call))
    }

    pub fn call(&mut self, function: usize, args: &[Value], results: usize) -> SmallVec<[Value; 2]> {
        let function = self.address(function);
        self.call_address(function, args, results)
    }

    /// A slower call that keeps every register.
    pub fn call_preserving(
        &mut self,
        function: usize,
        args: &[Value],
        results: usize,
    ) -> SmallVec<[Value; 2]> {
        let (slot, thunk_signature) = self.thunk_record.unwrap_or_else(|| {
            let slot = self.stack_slot((MOST_ARGUMENTS as u32 + 1) * WORD as u32);
            (slot, self.builder.import_signature(signature(CallConv::PreserveAll, 1, 0)))
        });
        self.thunk_record = Some((slot, thunk_signature));
        let (record, function) = (self.ins().stack_addr(I64, slot, 0), self.address(function));
        [function]
            .iter()
            .chain(args)
            .zip(0..)
            .for_each(|(word, index)| self.store(*word, record, index * WORD));
        let thunk = self.address(self.target.preserving_thunk);
        self.ins().call_indirect(thunk_signature, thunk, &[record]);
        (0..results as i32).map(|index| self.load(I64, record, index * WORD)).collect()
    }

    pub fn block(&mut self) -> Block {
        self.builder.create_block()
    }

    /// A block that takes one word.
    pub fn block_with_word(&mut self) -> (Block, Value) {
        let block = self.block();
        (block, self.builder.append_block_param(block, I64))
    }

    pub fn enter(&mut self, block: Block, is_cold: bool) {
        self.is_cold = is_cold;
        if is_cold {
            self.builder.set_cold_block(block);
        }
        self.builder.switch_to_block(block);
    }

    pub fn is_cold(&self) -> bool {
        self.is_cold
    }

    pub fn jump(&mut self, block: Block, values: &[Value]) {
        let args: SmallVec<[_; 8]> = values.iter().map(|value| (*value).into()).collect();
        self.ins().jump(block, &args);
    }

    /// Goes on if `condition` is non-zero, and otherwise to `otherwise` with these values.
    pub fn continue_or_give(&mut self, condition: Value, otherwise: Block, values: &[Value]) {
        let (next, args): (Block, SmallVec<[_; 2]>) =
            (self.block(), values.iter().map(|value| (*value).into()).collect());
        self.ins().brif(condition, next, &[], otherwise, &args);
        self.enter(next, self.is_cold);
    }

    pub fn continue_if(&mut self, condition: Value, otherwise: Block) {
        self.continue_or_give(condition, otherwise, &[]);
    }
}
