//! From instructions to Cranelift IR.
//!
//! The frame is every variable's home, and assignments write through to it, so leaving machine code costs
//! almost nothing. Integers, objects and floats of known type are also kept in SSA variables. Temporaries
//! stay out of the frame until a block ends or the VM needs them.
//!
//! There is no separate type analysis. The translation is repeated until what is known at the start of each
//! block stops changing, so inference and code cannot disagree.

mod appending;
mod arithmetic;
mod calls;
mod choices;
mod collections;
mod comparison;
mod computed;
mod control;
mod exits;
mod floats;
mod generic;
mod headers;
mod inlining;
mod intrinsics;
mod ir;
mod lookups;
mod properties;
mod recovery;
mod registers;
mod subscripts;

use std::collections::{BTreeSet, HashMap};

use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, Function, InstBuilder, SigRef, Signature, SourceLoc, TrapCode, Value,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::Opcode;
use stampede_vm::tier::{ExitReason, ProfiledInstruction, Request};

use crate::flow::{self, Flow};
use crate::types::{self, TypeSet};
use exits::PendingExit;
use floats::FloatChain;
use inlining::InlinedCall;
use registers::State;

/// Compile time grows faster than size, so the rest of a larger verb is left to the interpreter.
const MAX_INSTRUCTIONS: usize = 1500;
const MAX_REGISTERS: usize = 1000;
/// After this many passes, a type that is still changing becomes unknown.
const PRECISE_PASSES: usize = 8;
const DEAD_CODE: TrapCode = TrapCode::unwrap_user(1);

#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub isa: &'a dyn TargetIsa,
    pub stress: Option<u32>,
}

/// What a fast path did.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    /// There is none for these types, and nothing was emitted.
    Declined,
    Continues,
    /// It ended the block.
    Ended,
}

/// Names a block from one pass to the next.
#[derive(PartialEq, Eq, Hash)]
struct BlockKey {
    request: *const Request,
    /// An inlined verb starts afresh when its receiver's type changes. See [`headers`].
    receiver: Option<TypeSet>,
    start: usize,
}

struct Translator<'a> {
    request: &'a Request,
    flow: &'a Flow,
    target: Target<'a>,
    builder: FunctionBuilder<'a>,
    vm: Value,
    frame: Value,
    ticks: Variable,
    /// For each register, its integer and its float variable.
    unboxed: Vec<(Variable, Variable)>,
    state: State,
    /// The index of the instruction being translated.
    at: usize,
    /// What is known at the start of each block, kept from pass to pass.
    block_states: &'a mut HashMap<BlockKey, State>,
    blocks: HashMap<usize, Block>,
    waiting: BTreeSet<usize>,
    is_stale: bool,
    is_widening: bool,
    is_cold: bool,
    instructions_left: usize,
    exits: Vec<PendingExit>,
    float_chain: Option<FloatChain>,
    /// Where the current instruction goes when its fast path misses, once something needs it.
    slow_path: Option<Block>,
    /// Takes a status code and the ticks left, and gives them to the caller.
    epilogue: Block,
    /// The calls that lead from the compiled verb to the one being translated, outermost first.
    inlined_calls: Vec<InlinedCall>,
    signatures: HashMap<(usize, usize), SigRef>,
}

/// Fills `function`, or returns false if the frame is too large to track.
pub fn translate(
    request: &Request,
    target: Target,
    function: &mut Function,
    context: &mut FunctionBuilderContext,
) -> bool {
    let registers = request.frame_size as usize / 16;
    if registers > MAX_REGISTERS {
        return false;
    }
    let (flow, mut block_states) = (Flow::of(request), HashMap::new());
    for pass in 0.. {
        function.clear();
        function.signature = signature(target.isa, 3, 2);
        let mut builder = FunctionBuilder::new(function, context);
        let (entry, epilogue) = (builder.create_block(), builder.create_block());
        builder.append_block_params_for_function_params(entry);
        builder.append_block_params_for_function_returns(epilogue);
        builder.switch_to_block(entry);
        builder.seal_block(entry);
        let &[vm, frame, ticks_left] = builder.block_params(entry) else { unreachable!("three parameters") };
        let ticks = builder.declare_var(I64);
        builder.def_var(ticks, ticks_left);
        let translator = Translator {
            unboxed: declare_registers(&mut builder, request),
            request,
            flow: &flow,
            target,
            builder,
            vm,
            frame,
            ticks,
            state: State::new(vec![types::ANY; registers]),
            at: request.start,
            block_states: &mut block_states,
            blocks: HashMap::new(),
            waiting: BTreeSet::new(),
            is_stale: false,
            is_cold: false,
            is_widening: pass >= PRECISE_PASSES,
            instructions_left: MAX_INSTRUCTIONS,
            exits: Vec::new(),
            float_chain: None,
            slow_path: None,
            epilogue,
            inlined_calls: Vec::new(),
            signatures: HashMap::new(),
        };
        if translator.pass() {
            break;
        }
    }
    crate::prune::remove_unused_loads(function);
    true
}

fn declare_registers(builder: &mut FunctionBuilder, request: &Request) -> Vec<(Variable, Variable)> {
    (0..request.frame_size / 16).map(|_| (builder.declare_var(I64), builder.declare_var(F64))).collect()
}

/// Every parameter and result is one word.
fn signature(isa: &dyn TargetIsa, parameters: usize, results: usize) -> Signature {
    let word = AbiParam::new(I64);
    Signature {
        params: vec![word; parameters],
        returns: vec![word; results],
        call_conv: isa.default_call_conv(),
    }
}

impl<'a> Translator<'a> {
    /// Translates every block that can be reached. Returns whether the types it assumed held.
    fn pass(mut self) -> bool {
        self.check_entry_types();
        self.translate_verb();
        self.enter_cold(self.epilogue);
        let results = self.builder.block_params(self.epilogue).to_vec();
        self.builder.ins().return_(&results);
        self.builder.seal_all_blocks();
        self.builder.finalize(self.target.isa.frontend_config());
        !self.is_stale
    }

    fn translate_verb(&mut self) {
        self.go_to(self.request.start);
        while let Some(start) = self.waiting.pop_first() {
            self.builder.switch_to_block(self.blocks[&start]);
            self.state = self.block_states[&self.block_key(start)].clone();
            self.check_header_registers();
            self.block(start);
        }
        self.emit_exits();
    }

    fn block_key(&self, start: usize) -> BlockKey {
        let receiver = self.inlined_calls.last().map(|inlined| inlined.call.this.types);
        BlockKey { request: self.request, receiver, start }
    }

    /// Credits the code that follows to an instruction, or to the call that it is inlined in.
    fn set_origin(&mut self, index: usize) {
        if self.inlined_calls.is_empty() {
            self.builder.set_srcloc(SourceLoc::new(index as u32));
        }
    }

    fn check_entry_types(&mut self) {
        self.assume(offsets::FRAME_PLAYER as usize / 16, types::OBJ);
        let wrong = self.exit_before(ExitReason::EntryTypes, 0);
        for (index, &seen) in self.request.entry_types.iter().enumerate() {
            let register = offsets::FRAME_VARIABLES as usize / 16 + index;
            if seen.is_power_of_two() || types::within(seen, types::SCALAR) {
                let expected = if seen.is_power_of_two() { seen } else { types::SCALAR };
                self.check_register(register, expected, wrong);
            }
        }
        for head in flow::loops_around(self.request, self.request.start) {
            if self.has_checked_limit(head) {
                self.check_limit(head, wrong);
            }
        }
    }

    fn instruction(&self) -> &'a ProfiledInstruction {
        &self.request.instructions[self.at]
    }

    fn block(&mut self, start: usize) {
        self.at = start;
        loop {
            self.set_origin(self.at);
            let starts_run = self.flow.starts_run[self.at];
            if self.instructions_left == 0 {
                let exit =
                    self.exit_before(ExitReason::TooLarge, if starts_run { 0 } else { self.run_ticks() });
                return self.jump(exit);
            }
            if starts_run {
                self.charge_run();
            }
            self.instructions_left -= 1;
            if self.translate_instruction() == Step::Ended {
                return;
            }
            if !lookups::outlast(self.instruction().op) {
                self.state.lookups.clear();
            }
            self.at += 1;
            if self.flow.starts_block[self.at] {
                return self.go_to(self.at);
            }
        }
    }

    fn translate_instruction(&mut self) -> Step {
        let instruction = self.instruction();
        if !only_reads(instruction, self.request.pure_builtins[self.at].is_some()) {
            self.own_temporaries_below(instruction.first_consumed as usize / 16);
        }
        let mut before = flow::has_slow_path(instruction).then(|| self.state.clone());
        let step = match self.fast_path(instruction) {
            Step::Declined if self.prepare_computation() => {
                before = before.map(|_| self.state.clone());
                self.compute()
            }
            Step::Declined => return self.run_slowly(),
            step => step,
        };
        let (Some(slow_path), Some(before)) = (self.slow_path.take(), before) else { return step };
        if step == Step::Continues {
            self.go_to(self.at + 1);
        }
        self.state = before;
        self.finish_in_cold_code(slow_path, Self::run_slowly)
    }

    fn finish_in_cold_code(&mut self, block: Block, run: fn(&mut Self) -> Step) -> Step {
        self.in_cold_code(block, |this| {
            if run(this) == Step::Continues {
                this.go_to(this.at + 1);
            }
        });
        Step::Ended
    }

    /// A fast path makes all of its checks before it has any effect.
    fn fast_path(&mut self, instruction: &'a ProfiledInstruction) -> Step {
        use Opcode::*;
        match instruction.op {
            Enter => self.enter(),
            Nop | Jump | Loop => self.plain_control(),
            Move | Load => self.copy(),
            Predefined => self.predefined(),
            ArgAt => self.argument(),
            ArgCount => self.argument_count(),
            Scatter => self.scatter(),
            Add | Subtract | Multiply | Divide | Modulo => self.arithmetic(),
            BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => self.bitwise(),
            Negate | Complement => self.unary(),
            Not | Equal | Order | JumpIf | JumpIfEqual | JumpIfOrder => self.test(),
            In => self.position(),
            Index => self.index(),
            Last => self.length(),
            SetIndex => self.set_index(),
            CheckList => self.check_list(),
            MakeList => self.append(),
            GetProperty => self.get_property(),
            SetProperty => self.set_property(),
            JumpIfLonger => self.jump_if_longer(),
            ForRange => self.for_range(),
            ForStart => self.for_start(),
            ForList => self.for_list(),
            CallVerb | Pass => self.call_verb(),
            Intrinsic => self.intrinsic(),
            Return => self.return_value(),
            EndFinally => self.end_finally(),
            Update => self.update(),
            CallBuiltin => self.call_pure_builtin(),
            Slice => self.substring(),
            Power | First | SetRange | MapInsert | GetNamed | SetNamed | Fork | ReturnThrough | Leave => {
                Step::Declined
            }
        }
    }

    /// Ends the current block with a jump to the block at `target`.
    fn go_to(&mut self, target: usize) {
        if self.state.is_dead {
            self.builder.ins().trap(DEAD_CODE);
            return;
        }
        let live = self.request.instructions[target].live_end() / 16;
        self.store_temporaries(live);
        let is_entry = self.blocks.is_empty();
        if !is_entry && self.flow.leaves_loop(self.at, target) {
            self.reload_unboxed();
        }
        if self.flow.is_loop_head(target) && (is_entry || self.instruction().op != Opcode::Loop) {
            if !is_entry {
                self.check_loop(target);
            }
            self.check_subscripts(target);
        }
        let block = self.edge_to(target);
        self.jump(block);
    }

    fn check_loop(&mut self, head: usize) {
        if self.has_checked_limit(head) {
            let wrong = self.exit_to(head, ExitReason::SlowPath, 0);
            self.check_limit(head, wrong);
        }
        let mut wrong = None;
        for (operand, expected) in flow::loop_expectations(self.request, self.flow, head) {
            let possible = self.types_of(operand);
            if possible != expected && possible & expected != 0 {
                let wrong = *wrong.get_or_insert_with(|| self.exit_to(head, ExitReason::LoopTypes, 0));
                self.check_register(operand.index(), expected, wrong);
            }
        }
    }

    fn check_register(&mut self, register: usize, expected: TypeSet, wrong: Block) {
        let tag = self.load(I64, self.frame, register as i32 * 16);
        let fits = self.tag_within(tag, expected);
        self.continue_if(fits, wrong);
        self.assume(register, expected);
    }

    /// The block at `target`, for an edge on which every live register is in the frame.
    fn edge_to(&mut self, target: usize) -> Block {
        let live = self.request.instructions[target].live_end() / 16;
        let known = self.block_states.entry(self.block_key(target)).or_insert_with(|| State {
            subscripts: self.state.subscripts.clone(),
            ..State::new(vec![0; self.state.types.len()])
        });
        let mut has_grown = known.subscripts.keep_common(&self.state.subscripts, self.is_widening);
        has_grown |= known.has_header && !self.state.has_header;
        known.has_header &= self.state.has_header;
        for (known, &here) in known.types.iter_mut().zip(&self.state.types[..live]) {
            if !types::within(here, *known) {
                *known = if self.is_widening && *known != 0 { types::ANY } else { *known | here };
                has_grown = true;
            }
        }
        if let Some(&block) = self.blocks.get(&target) {
            self.is_stale |= has_grown && !self.waiting.contains(&target);
            return block;
        }
        let block = self.builder.create_block();
        self.blocks.insert(target, block);
        self.waiting.insert(target);
        block
    }
}

/// Whether it can free or change nothing that a lower temporary has borrowed.
fn only_reads(instruction: &ProfiledInstruction, is_pure_call: bool) -> bool {
    use Opcode::*;
    let is_pure = matches!(
        instruction.op,
        Move | Load
            | ArgAt
            | ArgCount
            | Add
            | Subtract
            | Multiply
            | Divide
            | Modulo
            | Negate
            | Not
            | Equal
            | Order
            | In
            | Index
            | Last
            | CheckList
            | GetProperty
            | Intrinsic
            | Slice
            | GetNamed
            | MakeList
    );
    (is_pure || is_pure_call) && (instruction.dst.is_temporary() || instruction.dst.is_special())
}
