//! Adding to the function at the end of one way through it, with the state that goes with that way.

use std::collections::BTreeMap;
use std::ops::Range;

use smallvec::SmallVec;
use stampede_value::ObjId;
use stampede_vm::bytecode::{Instruction, Operand};
use stampede_vm::tier::{
    AssumptionId, ExitReason, ObjectFacts, Origin, ProfiledInstruction, Request, Resume, VerbCopy, history,
};

use super::state::{FrameState, State, Way, merge, register_at};
use crate::hir::effects::Memory;
use crate::hir::fold::{Cursor, Folded, fold};
use crate::hir::types::{self, TypeSet};
use crate::hir::{Block, Condition, Exit, Function, IntOp, Node, Op, SnapshotId, effects};

/// The ways that are waiting in one verb.
#[derive(Default)]
pub struct VerbInProgress {
    /// By the instruction that they go to.
    pub ahead: BTreeMap<usize, Vec<Way>>,
    pub open_loops: Vec<OpenLoop>,
    pub returns: Vec<Way>,
}

pub struct OpenLoop {
    pub head: usize,
    pub header: Block,
    /// Those that have a parameter, in its order.
    pub registers: Vec<usize>,
}

pub struct Builder<'a> {
    pub request: &'a Request,
    pub function: Function,
    pub state: State,
    pub verbs_in_progress: Vec<VerbInProgress>,
    /// The instructions of the loop that is being compiled by itself, if one is.
    pub loop_span: Option<Range<usize>>,
    pub stress: Option<u32>,
    pub instructions_built: usize,
    /// The most frames that there are below the outermost when a verb is called.
    pub deepest_caller: Option<u32>,
    block: Block,
    /// After a way has ended, what is still added to it goes into a block that nothing leads to.
    is_live: bool,
    origin: u32,
    snapshot: Option<SnapshotId>,
    assumptions: Vec<AssumptionId>,
}

impl<'a> Builder<'a> {
    pub fn new(request: &'a Request, stress: Option<u32>) -> Self {
        Builder {
            request,
            function: Function::new(request.settings, request.entry_point),
            state: State::default(),
            verbs_in_progress: Vec::new(),
            loop_span: None,
            stress,
            instructions_built: 0,
            deepest_caller: None,
            block: Block::ENTRY,
            is_live: true,
            origin: 0,
            snapshot: None,
            assumptions: Vec::new(),
        }
    }

    pub fn finish(mut self, depth_check: Node) -> (Function, Vec<AssumptionId>) {
        match self.deepest_caller {
            Some(depth) => self.function[depth_check].op = Op::CheckDepth(depth),
            None => self.function[Block::ENTRY].nodes.retain(|node| *node != depth_check),
        }
        self.assumptions.sort_unstable();
        self.assumptions.dedup();
        (self.function, self.assumptions)
    }

    // Where it is.

    pub fn frame(&self) -> &FrameState {
        self.state.frames.last().expect("there is a frame")
    }

    pub fn frame_mut(&mut self) -> &mut FrameState {
        self.snapshot = None;
        self.state.frames.last_mut().expect("there is a frame")
    }

    pub fn verb(&self) -> &'a VerbCopy {
        &self.request.verbs[self.frame().verb]
    }

    pub fn instruction(&self) -> &'a ProfiledInstruction {
        &self.verb().instructions[self.frame().at]
    }

    pub fn progress(&mut self) -> &mut VerbInProgress {
        self.verbs_in_progress.last_mut().expect("a verb is being translated")
    }

    pub fn origin(&self) -> u32 {
        self.origin
    }

    pub fn begin_instruction(&mut self) {
        let FrameState { verb, at, call_origin, .. } = *self.frame();
        self.origin = self.function.origins.len() as u32;
        self.function.origins.push((Origin { verb, instruction: at }, call_origin));
        self.state.owed_ticks = self.instruction().ticks.into();
        self.snapshot = None;
    }

    // What is known.

    pub fn has_seen(&self, events: u8) -> bool {
        self.instruction().history.get() & events != 0
    }

    /// Whether the instruction has never failed, nor missed a fast path.
    pub fn is_plain(&self) -> bool {
        !self.has_seen(history::FAILED | history::MIXED_TYPES)
    }

    pub fn types(&self, value: Node) -> TypeSet {
        self.function.types(value)
    }

    /// The types to compile for: those that the value can have and was `seen` to. Without feedback there is a `guess`.
    pub fn expected(&self, value: Node, seen: TypeSet, guess: TypeSet) -> TypeSet {
        let known = self.types(value);
        let hint = if seen == 0 && self.request.guess { guess } else { seen };
        if known & hint == 0 { known } else { known & hint }
    }

    /// Whether the value was made in this block, and no property can have been written since.
    pub fn is_fresh(&self, value: Node) -> bool {
        let mut backwards = self.function[self.block].nodes.iter().rev();
        let writes = |node: Node| effects::of(self.function[node].op).writes.overlaps(Memory::VALUES);
        backwards.find(|node| **node == value || writes(**node)) == Some(&value)
    }

    pub fn assume(&mut self, assumption: AssumptionId) {
        self.assumptions.push(assumption);
    }

    /// What the request says of a constant object. Using it is an assumption.
    pub fn object_facts(&self, value: Node) -> Option<&'a ObjectFacts> {
        let id: ObjId = self.function.word(value).filter(|_| self.types(value) == types::OBJ)?;
        self.request.objects.iter().find(|facts| facts.id == id)
    }

    // Values.

    pub fn floating(&mut self, op: Op) -> Node {
        self.function.floating(op)
    }

    pub fn int(&mut self, number: i64) -> Node {
        self.function.int(number)
    }

    pub fn address(&mut self, address: usize) -> Node {
        self.function.address(address)
    }

    pub fn read(&mut self, operand: Operand) -> Node {
        match operand.is_constant() {
            true => self.floating(Op::Constant(self.verb().constants[operand.index()])),
            false => self.frame().registers[operand.index()],
        }
    }

    /// Operands `a`, `b` and `c`, as far as the instruction has them.
    pub fn read_plain_operands(&mut self, instruction: &Instruction) -> Vec<Node> {
        let operands = [instruction.a, instruction.b, instruction.c].into_iter();
        operands.take_while(|operand| *operand != Operand::NONE).map(|operand| self.read(operand)).collect()
    }

    pub fn cursor(&mut self) -> Cursor<'_> {
        Cursor { function: &mut self.function, block: self.block, origin: self.origin }
    }

    pub fn emit(&mut self, op: Op, args: &[Node]) -> Node {
        self.state.slow_operations += usize::from(effects::of(op).may_be_slow);
        self.cursor().emit(op, args)
    }

    pub fn compute(&mut self, op: IntOp, a: Node, b: Node) -> Node {
        self.emit(Op::Int(op), &[a, b])
    }

    pub fn compute_with(&mut self, op: IntOp, a: Node, b: i64) -> Node {
        self.cursor().with_number(Op::Int(op), a, b)
    }

    pub fn compare(&mut self, condition: Condition, a: Node, b: Node) -> Node {
        self.emit(Op::Compare(condition), &[a, b])
    }

    pub fn compare_with(&mut self, condition: Condition, a: Node, b: i64) -> Node {
        self.cursor().with_number(Op::Compare(condition), a, b)
    }

    /// A word that the way here has shown to be safe to use, under a name that no pass will move from here.
    pub fn pinned(&mut self, word: Node) -> Node {
        self.emit(Op::Narrow(types::INT), &[word])
    }

    // Exits.

    pub fn exit(&self, reason: ExitReason) -> Resume {
        Resume::Before { reason, teaches: true }
    }

    /// One that compiling again would not remove.
    pub fn routine_exit(&self, reason: ExitReason) -> Resume {
        Resume::Before { reason, teaches: false }
    }

    /// For where the instruction fails, or needs more than machine code does.
    pub fn failure_exit(&self) -> Resume {
        if self.is_plain() { self.exit(ExitReason::SlowPath) } else { self.routine_exit(ExitReason::Error) }
    }

    pub fn bounds_exit(&self) -> Resume {
        if self.has_seen(history::FAILED) {
            self.routine_exit(ExitReason::Error)
        } else {
            self.exit(ExitReason::Bounds)
        }
    }

    pub fn append_with_exit(&mut self, op: Op, args: &[Node], resume: Resume) -> Node {
        let snapshot =
            *self.snapshot.get_or_insert_with(|| self.function.add_snapshot(self.state.snapshot()));
        self.state.slow_operations += usize::from(effects::of(op).may_be_slow);
        self.cursor().append(op, args, Some(Exit { snapshot, resume, owned: Vec::new() }))
    }

    pub fn emit_with_exit(&mut self, op: Op, args: &[Node], resume: Resume) -> Node {
        match fold(&mut self.cursor(), op, args) {
            Folded::To(simpler) => simpler,
            Folded::No => self.append_with_exit(op, args, resume),
            Folded::Exits => {
                self.leave(resume);
                self.append_with_exit(op, args, resume)
            }
        }
    }

    pub fn guard(&mut self, value: Node, allowed: TypeSet, resume: Resume) -> Node {
        let guarded = self.emit_with_exit(Op::Guard(allowed), &[value], resume);
        self.state.rename(value, guarded);
        guarded
    }

    /// A guard for an operand whose types the interpreter notes.
    pub fn expect(&mut self, value: Node, expected: TypeSet) -> Node {
        self.guard(value, expected, self.exit(ExitReason::Type))
    }

    /// Guards a value that has been fetched, if it has always had one type or never been on the heap.
    pub fn speculate(&mut self, value: Node, seen: TypeSet) -> Node {
        let expected = types::worth_guarding(seen).filter(|expected| self.types(value) & expected != 0);
        expected.map_or(value, |expected| self.expect(value, expected))
    }

    pub fn check(&mut self, condition: Node, wanted: bool, resume: Resume) {
        match self.function[condition].op {
            Op::HasType(types) => {
                let allowed = if wanted { types } else { !types & types::ANY };
                self.guard(self.function[condition].args[0], allowed, resume);
            }
            Op::Compare(holds) => {
                let (a, b) = (self.function[condition].args[0], self.function[condition].args[1]);
                self.checked(if wanted { holds } else { holds.negated() }, a, b, resume);
            }
            _ => drop(self.emit_with_exit(Op::Check(wanted), &[condition], resume)),
        }
    }

    pub fn checked(&mut self, condition: Condition, a: Node, b: Node, resume: Resume) -> Node {
        self.emit_with_exit(Op::Checked(condition), &[a, b], resume)
    }

    pub fn checked_with(&mut self, condition: Condition, a: Node, b: i64, resume: Resume) -> Node {
        let b = self.int(b);
        self.checked(condition, a, b, resume)
    }

    pub fn poll(&mut self) {
        self.append_with_exit(Op::Poll(0), &[], self.routine_exit(ExitReason::Safepoint));
        self.state.slow_operations = 0;
        self.state.needs_poll = false;
    }

    // Ways.

    pub fn is_live(&self) -> bool {
        self.is_live
    }

    fn abandon(&mut self) {
        self.block = self.function.add_block();
        self.is_live = false;
    }

    pub fn leave(&mut self, resume: Resume) {
        self.append_with_exit(Op::Leave, &[], resume);
        self.abandon();
    }

    pub fn end_block(&mut self, op: Op, args: &[Node]) {
        self.cursor().append(op, args, None);
        self.abandon();
    }

    /// Goes on in a new block, to which this one passes `values`.
    pub fn start_block(&mut self, values: &[Node]) -> Block {
        let block = self.function.add_block();
        self.cursor().append(Op::Jump(block), values, None);
        self.block = block;
        block
    }

    pub fn put_aside(&mut self, result: Option<Node>) -> Option<Way> {
        let way = self.is_live.then(|| Way {
            block: self.block,
            state: self.state.clone(),
            result,
            origin: self.origin,
        });
        if self.is_live {
            self.abandon();
        }
        way
    }

    /// Takes up the way that these make together, or none. Gives their result.
    pub fn take_up(&mut self, ways: impl IntoIterator<Item = Way>) -> Node {
        debug_assert!(!self.is_live, "a way has been left without an end");
        self.snapshot = None;
        let Some(way) = merge(&mut self.function, ways.into_iter().collect()) else { return self.int(0) };
        self.block = way.block;
        self.state = way.state;
        self.origin = way.origin;
        self.is_live = true;
        way.result.unwrap_or_else(|| self.int(0))
    }

    /// Goes on where `condition` is true, and gives the way where it is not.
    pub fn split(&mut self, condition: Node) -> Option<Way> {
        match self.function.word(condition) {
            Some(0) => return self.put_aside(None),
            None if self.is_live => {}
            _ => return None,
        }
        let sides = [(); 2].map(|()| self.function.add_block());
        self.cursor().append(Op::Branch(sides[0], sides[1]), &[condition], None);
        let before = self.state.clone();
        self.block = sides[1];
        self.learn_from(condition, false);
        let state = std::mem::replace(&mut self.state, before);
        self.block = sides[0];
        self.learn_from(condition, true);
        Some(Way { block: sides[1], state, result: None, origin: self.origin })
    }

    fn learn_from(&mut self, condition: Node, truth: bool) {
        if let Op::HasType(types) = self.function[condition].op {
            let value = self.function[condition].args[0];
            self.narrow(value, if truth { types } else { !types });
        }
    }

    /// For a value that the way here has shown to have one of these types.
    pub fn narrow(&mut self, value: Node, types: TypeSet) -> Node {
        let narrower = self.emit(Op::Narrow(types), &[value]);
        self.state.rename(value, narrower);
        self.snapshot = None;
        narrower
    }

    /// Builds both sides of a choice within one instruction, and goes on with the result of those that have not ended.
    pub fn either(
        &mut self,
        condition: Node,
        if_true: impl FnOnce(&mut Self) -> Node,
        if_false: impl FnOnce(&mut Self) -> Node,
    ) -> Node {
        let otherwise = self.split(condition);
        let result = self.is_live.then(|| if_true(self));
        let first = self.put_aside(result);
        self.take_up(otherwise);
        let result = self.is_live.then(|| if_false(self));
        let second = self.put_aside(result);
        self.take_up(first.into_iter().chain(second))
    }

    // Finishing an instruction.

    /// Counts the instruction's ticks, all but the last `late`, as used.
    pub fn use_ticks(&mut self, late: i64) {
        self.state.unpaid_ticks += std::mem::replace(&mut self.state.owed_ticks, late) - late;
        self.snapshot = None;
    }

    pub fn pay_ticks(&mut self) {
        let unpaid = std::mem::take(&mut self.state.unpaid_ticks);
        self.emit(Op::Charge(unpaid), &[]);
        self.snapshot = None;
    }

    /// Marks where the interpreter releases these, but for those that live on in a register or were `handed_over`.
    pub fn release(&mut self, values: &[Node], handed_over: &[Node]) {
        for &value in values {
            let root = self.function.root(value);
            let is_handed_over = handed_over.iter().any(|other| self.function.root(*other) == root);
            if self.types(value) & types::HOLDS_HANDLES != 0
                && !is_handed_over
                && !self.state.holds(&self.function, value)
            {
                self.emit(Op::Keep, &[value]);
            }
        }
    }

    /// Takes the registers from this offset up out of the state.
    pub fn pop_registers(&mut self, offset: u32) -> SmallVec<[Node; 4]> {
        self.frame_mut().registers.drain(register_at(offset)..).collect()
    }

    /// Gives the value that the register had.
    pub fn overwrite(&mut self, register: Operand, value: Node) -> Node {
        let root = self.function.root(value);
        self.function[root].is_named = true;
        std::mem::replace(&mut self.frame_mut().registers[register.index()], value)
    }

    pub fn assign(&mut self, register: Operand, value: Node) {
        let old = self.overwrite(register, value);
        self.release(&[old], &[]);
    }

    /// Releases the instruction's temporaries and writes its result, but stays at it.
    pub fn store_result(&mut self, result: Option<Node>, handed_over: &[Node]) {
        let instruction = self.instruction();
        self.use_ticks(0);
        let mut released = self.pop_registers(instruction.first_consumed);
        match result {
            Some(result) if instruction.dst.is_temporary() => self.frame_mut().registers.push(result),
            Some(result) if instruction.dst.is_register() => {
                released.push(self.overwrite(instruction.dst, result))
            }
            _ => released.extend(result),
        }
        self.release(&released, handed_over);
    }

    pub fn complete(&mut self, result: Node, handed_over: &[Node]) {
        self.store_result(Some(result), handed_over);
        self.frame_mut().at += 1;
    }

    pub fn complete_without_result(&mut self, handed_over: &[Node]) {
        self.store_result(None, handed_over);
        self.frame_mut().at += 1;
    }
}
