//! What each SSA value and block has become.

use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value};
use cranelift_frontend::FunctionBuilderContext;
use smallvec::SmallVec;
use stampede_value::layout;
use stampede_vm::abi::offsets;

use super::assembler::{Assembler, Target, WORD};
use super::exits::{self, Exits, Plan};
use crate::hir::cfg::Cfg;
use crate::hir::{Block, Function, Node, Op, types};

/// A payload is a word, a float, or the byte that a comparison gives. A tag is needed only where the type is not known.
#[derive(Clone, Copy)]
pub struct Lowered {
    pub tag: Option<Value>,
    pub payload: Value,
}

impl Lowered {
    pub fn word(payload: Value) -> Lowered {
        Lowered { tag: None, payload }
    }

    pub fn parts(tag: Value, payload: Value) -> Lowered {
        Lowered { tag: Some(tag), payload }
    }
}

pub struct Lowering<'a> {
    pub function: &'a Function,
    pub asm: Assembler<'a>,
    pub exits: Exits,
    pub vm: Value,
    pub frame: Value,
    /// Copies of those two for cold code, so that it keeps neither in a register.
    spare_roots: ir::StackSlot,
    pub ticks: Value,
    /// Whether the current block is in a loop, and whether that loop makes no call on its usual way round.
    pub is_in_loop: bool,
    is_in_tight_loop: bool,
    cfg: &'a Cfg,
    tight_loops: Vec<bool>,
    values: Vec<Option<Lowered>>,
    blocks: Vec<Option<ir::Block>>,
    /// For each block with one way in.
    ticks_on_entry: Vec<Option<Value>>,
}

impl<'a> Lowering<'a> {
    pub fn new(
        function: &'a Function,
        cfg: &'a Cfg,
        plan: Plan,
        target: Target<'a>,
        out: &'a mut ir::Function,
        context: &'a mut FunctionBuilderContext,
    ) -> Self {
        let (mut asm, parameters) = Assembler::for_entry_point(target, out, context);
        // Each address is made afresh, since Cranelift would keep one that it had seen before in a register.
        let spare_roots = asm.stack_slot(3 * WORD as u32);
        let start = asm.ins().stack_addr(I64, spare_roots, 0);
        [0, 1].into_iter().for_each(|index| asm.store(parameters[index], start, (index as i32 + 1) * WORD));
        Lowering {
            function,
            exits: Exits::new(plan, &mut asm),
            asm,
            vm: parameters[0],
            frame: parameters[1],
            spare_roots,
            ticks: parameters[2],
            is_in_loop: false,
            is_in_tight_loop: false,
            cfg,
            tight_loops: cfg.tight_loops(function),
            values: vec![None; function.instructions.len()],
            blocks: vec![None; function.blocks.len()],
            ticks_on_entry: vec![None; function.blocks.len()],
        }
    }

    /// The VM and the outermost frame, from the native stack.
    pub fn reload_roots(&mut self) -> [Value; 2] {
        [0, 1].map(|index| {
            let place = self.asm.ins().stack_addr(I64, self.spare_roots, (index + 1) * WORD);
            self.asm.load(I64, place, 0)
        })
    }

    /// No float register survives a call. A float that went round both a loop with calls and a tight loop inside it
    /// would be kept on the stack in both.
    pub fn passes_floats_as_bits(&self, block: Block) -> bool {
        self.cfg.innermost_loop(block).is_some_and(|index| !self.tight_loops[index])
    }

    fn block(&mut self, block: Block) -> ir::Block {
        let float = if self.passes_floats_as_bits(block) { I64 } else { F64 };
        *self.blocks[block.index()].get_or_insert_with(|| {
            let lowered = self.asm.block();
            let mut add = |kind| self.asm.builder.append_block_param(lowered, kind);
            for &parameter in &self.function[block].parameters {
                self.values[parameter.index()] = Some(match self.function.types(parameter) {
                    types::FLOAT => Lowered::word(add(float)),
                    kinds if kinds.is_power_of_two() => Lowered::word(add(I64)),
                    _ => Lowered::parts(add(I64), add(I64)),
                });
            }
            if self.cfg.predecessors(block).len() > 1 {
                self.ticks_on_entry[block.index()] = Some(add(I64));
            }
            lowered
        })
    }

    /// A block that only the current one leads to.
    pub fn side(&mut self, block: Block) -> ir::Block {
        self.ticks_on_entry[block.index()] = Some(self.ticks);
        self.block(block)
    }

    /// The target of a jump, with the ticks added to what is `passed` if it needs them.
    pub fn joining(&mut self, block: Block, passed: &mut Vec<Value>) -> ir::Block {
        if self.cfg.predecessors(block).len() == 1 {
            return self.side(block);
        }
        passed.push(self.ticks);
        self.block(block)
    }

    pub fn enter(&mut self, block: Block) {
        let around = self.cfg.innermost_loop(block);
        self.is_in_loop = around.is_some();
        self.is_in_tight_loop = around.is_some_and(|index| self.tight_loops[index]);
        if block == Block::ENTRY {
            return;
        }
        let lowered = self.block(block);
        self.asm.enter(lowered, self.function[self.function.terminator(block)].op == Op::Leave);
        self.ticks = self.ticks_on_entry[block.index()].expect("a way in has been lowered");
        for &parameter in &self.function[block].parameters {
            exits::save_if_planned(self, parameter);
        }
    }

    pub fn define(&mut self, node: Node, lowered: Lowered) {
        self.values[node.index()] = Some(lowered);
        exits::save_if_planned(self, node);
    }

    pub fn load_value(&mut self, base: Value, offset: i32) -> Lowered {
        Lowered::parts(self.asm.load(I64, base, offset), self.asm.load(I64, base, offset + layout::PAYLOAD))
    }

    pub fn lowered(&mut self, node: Node) -> Lowered {
        match self.function[node].op {
            Op::Constant(constant) if constant.tag == layout::FLOAT => {
                Lowered::word(self.asm.ins().f64const(f64::from_bits(constant.payload)))
            }
            Op::Constant(constant) => Lowered::word(self.asm.word(constant.payload as i64)),
            Op::Address(address) => Lowered::word(self.asm.address(address.0)),
            Op::Frame(offset) => Lowered::word(self.asm.add(self.frame, offset.into())),
            Op::Register(offset) => self.load_value(self.frame, offset as i32),
            Op::Argument(index) => {
                let first = self.asm.load(I64, self.frame, offsets::FRAME_ARGS);
                self.load_value(first, index as i32 * layout::VALUE_SIZE)
            }
            _ => self.values[node.index()].expect("a value is defined before it is used"),
        }
    }

    /// The same value for another name, whose type may be less well known.
    pub fn renamed(&mut self, node: Node) -> Lowered {
        let Lowered { tag, payload } = self.lowered(node);
        Lowered::parts(tag.unwrap_or_else(|| self.tag(node)), payload)
    }

    fn as_word(&mut self, payload: Value) -> Value {
        match self.asm.builder.func.dfg.value_type(payload) {
            I8 => self.asm.ins().uextend(I64, payload),
            F64 => self.asm.ins().bitcast(I64, MemFlagsData::new(), payload),
            _ => payload,
        }
    }

    pub fn word(&mut self, node: Node) -> Value {
        let payload = self.lowered(node).payload;
        self.as_word(payload)
    }

    /// Non-zero if the integer is.
    pub fn condition(&mut self, node: Node) -> Value {
        self.lowered(node).payload
    }

    pub fn float(&mut self, node: Node) -> Value {
        let payload = self.lowered(node).payload;
        let dfg = &self.asm.builder.func.dfg;
        if dfg.value_type(payload) == F64 {
            payload
        } else {
            self.asm.ins().bitcast(F64, MemFlagsData::new(), payload)
        }
    }

    pub fn tag(&mut self, node: Node) -> Value {
        match types::single_tag(self.function.types(node)) {
            Some(known) => self.asm.word(known as i64),
            None => self.lowered(node).tag.expect("a value of unknown type has a tag"),
        }
    }

    pub fn parts(&mut self, node: Node) -> [Value; 2] {
        [self.tag(node), self.word(node)]
    }

    /// As a word or as a float, whichever it is.
    pub fn storable(&mut self, node: Node) -> Value {
        let payload = self.lowered(node).payload;
        if self.asm.builder.func.dfg.value_type(payload) == I8 { self.as_word(payload) } else { payload }
    }

    pub fn store_value(&mut self, node: Node, base: Value, offset: i32) {
        let (tag, payload) = (self.tag(node), self.storable(node));
        self.asm.store(tag, base, offset);
        self.asm.store(payload, base, offset + layout::PAYLOAD);
    }

    /// Puts uncounted copies on the native stack, and gives the address of the first.
    pub fn lay_out(&mut self, values: &[Node]) -> Value {
        let first = self.asm.scratch(values.len() * layout::VALUE_SIZE as usize);
        values
            .iter()
            .zip(0..)
            .for_each(|(value, index)| self.store_value(*value, first, index * layout::VALUE_SIZE));
        first
    }

    /// A call that the usual way through an operation does not make.
    pub fn call_rarely(&mut self, function: usize, args: &[Value], results: usize) -> SmallVec<[Value; 2]> {
        match self.is_in_tight_loop {
            true => self.asm.call_preserving(function, args, results),
            false => self.asm.call(function, args, results),
        }
    }

    pub fn exit(&mut self, node: Node) -> ir::Block {
        exits::block_for(self, node)
    }

    pub fn exit_unless(&mut self, condition: Value, node: Node) {
        let exit = self.exit(node);
        self.asm.continue_if(condition, exit);
    }

    /// Emits `usual`, which may leave for the block that it is given, and in that block `rare`. Both give one word.
    pub fn with_slow_path(
        &mut self,
        usual: impl FnOnce(&mut Self, ir::Block) -> Value,
        rare: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        let slow = self.asm.block();
        self.joined(|l, done| {
            let result = usual(l, slow);
            l.asm.jump(done, &[result]);
            l.asm.enter(slow, true);
            let usual_vm = l.vm;
            [l.vm, _] = l.reload_roots();
            let result = rare(l);
            l.vm = usual_vm;
            result
        })
    }

    /// Emits `body` with a block that it can give a word to, and returns that word.
    pub fn joined(&mut self, body: impl FnOnce(&mut Self, ir::Block) -> Value) -> Value {
        let ((done, result), was_cold) = (self.asm.block_with_word(), self.asm.is_cold());
        let last = body(self, done);
        self.asm.jump(done, &[last]);
        self.asm.enter(done, was_cold);
        result
    }
}
