//! Small verbs, translated inside their callers.
//!
//! An inlined verb has its frame where a called one would, and a side exit from it is finished like a called
//! one's. So `callers()`, tracebacks and suspension need nothing special. It saves the native call, usually the
//! header, and the checks of whatever the caller knows about `this` and the arguments.

use std::collections::{BTreeSet, HashMap};
use std::mem::swap;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, Value};
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::{Opcode, Operand};
use stampede_vm::tier::Request;

use super::headers::Call;
use super::registers::{State, Val};
use super::{MAX_INSTRUCTIONS, Step, Translator, declare_registers};
use crate::flow::Flow;
use crate::types;

const THIS: Operand = Operand::register(offsets::FRAME_THIS as u32);

pub(super) struct InlinedCall {
    pub call: Call,
    /// The caller's `this`.
    pub caller: Val,
    pub caller_has_header: bool,
    /// Whether nothing can change the header. Otherwise it is written at the start, and never again.
    pub is_header_fixed: bool,
    /// Where each `return` goes, and its result.
    returns: Vec<(Block, Val)>,
}

fn calls_only_pure_builtins(verb: &Request) -> bool {
    let mut instructions = verb.instructions.iter().zip(&verb.pure_builtins);
    instructions.all(|(instruction, pure)| instruction.op != Opcode::CallBuiltin || pure.is_some())
}

impl<'a> Translator<'a> {
    /// Completes the call if `callee` is one of its inlined verbs, and otherwise goes on.
    pub(super) fn try_inlined_verbs(&mut self, this: Val, callee: Value) {
        let (at, verbs) = (self.at, self.request.inlined.iter().zip(&self.flow.inlined));
        let candidates: Vec<_> = verbs.filter(|(inlined, _)| inlined.at == at).collect();
        if candidates.is_empty() {
            return;
        }
        let (before, none_fits) = (self.state.clone(), self.builder.create_block());
        let is_shallow = self.is_shallower_than(offsets::VM_INLINING_DEPTH);
        self.continue_if(is_shallow, none_fits);
        let code = self.load(I64, callee, offsets::CALLEE_CODE);
        for (inlined, flow) in candidates {
            let (is_inlined, next) =
                (self.compare(IntCC::Equal, code, inlined.code_address as i64), self.builder.create_block());
            self.continue_if(is_inlined, next);
            self.inline(&inlined.verb, flow, this, callee);
            self.state = before.clone();
            self.enter_block(next);
        }
        self.jump(none_fits);
        self.enter_cold(none_fits);
    }

    /// Ends the block.
    fn inline(&mut self, verb: &'a Request, flow: &'a Flow, this: Val, callee: Value) {
        let (call, caller) = (self.prepare_call(this, callee), self.read(THIS));
        let (frame, unusual) = (call.frame, self.builder.create_block());
        let [code, ticks] = [(); 2].map(|()| self.builder.append_block_param(unusual, I64));
        self.inlined_calls.push(InlinedCall {
            call,
            caller,
            caller_has_header: self.state.has_header,
            is_header_fixed: calls_only_pure_builtins(verb),
            returns: Vec::new(),
        });
        self.as_callee(verb, flow, frame, unusual, |translator| {
            translator.begin_inlined_frame(this);
            translator.translate_verb();
        });
        let (returns, before) = (self.inlined_calls.pop().map(|inlined| inlined.returns), self.state.clone());
        for (block, result) in returns.into_iter().flatten() {
            self.enter_block(block);
            self.reload_unboxed();
            self.produce(result);
            self.go_to(self.at + 1);
            self.state = before.clone();
        }
        self.state.has_header = true;
        self.in_cold_code(unusual, |translator| translator.finish_call(frame, code, ticks));
    }

    /// Runs `body` with everything that belongs to one verb exchanged for the callee's.
    fn as_callee(
        &mut self,
        verb: &'a Request,
        flow: &'a Flow,
        frame: Value,
        epilogue: Block,
        body: impl FnOnce(&mut Self),
    ) {
        macro_rules! with_fields {
            ($($field:ident: $value:expr,)*) => {
                $(let mut $field = $value;)*
                $(swap(&mut self.$field, &mut $field);)*
                body(self);
                $(self.$field = $field;)*
            };
        }
        with_fields! {
            request: verb,
            flow: flow,
            frame: frame,
            epilogue: epilogue,
            unboxed: declare_registers(&mut self.builder, verb),
            state: State::new(vec![types::ANY; verb.frame_size as usize / 16]),
            at: 0,
            blocks: HashMap::new(),
            waiting: BTreeSet::new(),
            instructions_left: MAX_INSTRUCTIONS,
            exits: Vec::new(),
            slow_path: None,
        }
    }

    fn begin_inlined_frame(&mut self, this: Val) {
        let player = self.player();
        self.note(offsets::FRAME_PLAYER as usize / 16, player);
        self.note(THIS.index(), this);
        self.state.has_header = false;
        if self.inlined_calls.last().is_some_and(|call| !call.is_header_fixed) {
            self.require_header();
        } else if !types::is_unboxed(this.types) {
            self.store_value(this, self.frame, offsets::FRAME_THIS);
        }
    }

    pub(super) fn return_to_inlining_caller(&mut self, result: Val) -> Step {
        let block = self.builder.create_block();
        self.jump(block);
        self.inlined_calls.last_mut().expect("the verb is inlined").returns.push((block, result));
        Step::Ended
    }
}
