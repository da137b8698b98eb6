//! The state of one lowering: the code so far, its temporaries, labels and uncharged ticks.

use std::ptr::NonNull;
use std::rc::Rc;

use foldhash::HashSet;
use smallvec::{SmallVec, smallvec};
use stampede_lang::ast::{Predefined, Program, Stmt, VarId};
use stampede_lang::classic::Site;
use stampede_value::{Str, Value};

use super::{LowerError, Lowered, MAX_REGISTERS, Options, StackSlot, WaitPoints};
use crate::bytecode::{
    Bytecode, Handlers, Instruction, Opcode, Operand, Place, Scatter, Scope, ScopeId, Tables, Update,
    VARIABLES_START, Variables,
};

const REGISTER: u32 = size_of::<Value>() as u32;
const USUAL_INSTRUCTIONS: usize = 8;

pub(super) type Label = u32;

/// Where an expression's value goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dest {
    Temporary,
    Discard,
    /// Also charges the assignment's tick.
    Variable(VarId),
}

/// The heights of both stacks, to come back to.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub end: u32,
    slots: usize,
}

/// The variables that certainly hold a value here, and so can be read without a check.
#[derive(Clone)]
pub(super) struct Bound(SmallVec<[u64; 2]>);

impl Bound {
    pub fn contains(&self, variable: VarId) -> bool {
        self.0[variable as usize / 64] >> (variable % 64) & 1 == 1
    }

    pub fn insert(&mut self, variable: VarId) {
        self.0[variable as usize / 64] |= 1 << (variable % 64);
    }

    pub fn intersect(&mut self, other: &Bound) {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word &= other);
    }

    pub fn union(&mut self, other: &Bound) {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word |= other);
    }

    /// For code that cannot be reached, which constrains no merge.
    pub fn fill(&mut self) {
        self.0.fill(u64::MAX);
    }
}

pub(super) struct LoopExits {
    pub names: [Option<VarId>; 2],
    pub next: Label,
    pub done: Label,
    /// The temporaries' end and the scope at both labels.
    pub end: u32,
    pub scope: Option<ScopeId>,
}

/// A jump that charges ticks which only one side of a branch owes.
struct Detour {
    from: Label,
    to: Label,
    ticks: u32,
    end: u32,
    place: Place,
}

pub(super) struct Builder<'a> {
    pub program: &'a Rc<Program>,
    pub options: Options<'a>,
    pub variables: Rc<Variables>,
    pub instructions: Vec<Instruction>,
    pub places: Vec<Place>,
    pub constants: Vec<Value>,
    operands: Vec<Operand>,
    pub scopes: Vec<Scope>,
    pub scatters: Vec<Scatter>,
    pub updates: Vec<Update>,
    pub property_sites: Vec<Str>,
    pub call_sites: u32,
    pub forks: Vec<Bytecode>,
    pub entry_points: Vec<u32>,
    labels: Vec<u32>,
    jumps: Vec<usize>,
    detours: Vec<Detour>,
    pub place: Place,
    /// The offset just past the top temporary.
    pub end: u32,
    frame_size: u32,
    pending_ticks: u8,
    pending_checked: u8,
    pub stack: Vec<StackSlot>,
    pub bound: Bound,
    /// While operands are being held: the variables that could change before they are used.
    pub changing: Option<HashSet<VarId>>,
    /// While the first operand of an addition is one too: how many will add to its result.
    pub later_additions: u8,
    /// What `$` and `^` refer to.
    pub subjects: Vec<Operand>,
    pub loops: Vec<LoopExits>,
    wait_points: Option<WaitPoints>,
    pub fork_wait_points: Vec<WaitPoints>,
    pub error: Option<LowerError>,
}

impl<'a> Builder<'a> {
    pub fn new(
        program: &'a Rc<Program>,
        options: Options<'a>,
        variables: Rc<Variables>,
        record: bool,
    ) -> Self {
        Builder {
            program,
            options,
            end: variables.end,
            frame_size: variables.end,
            variables,
            instructions: Vec::with_capacity(USUAL_INSTRUCTIONS),
            places: Vec::with_capacity(USUAL_INSTRUCTIONS),
            constants: Vec::new(),
            operands: Vec::new(),
            scopes: Vec::new(),
            scatters: Vec::new(),
            updates: Vec::new(),
            property_sites: Vec::new(),
            call_sites: 0,
            forks: Vec::new(),
            entry_points: vec![0],
            labels: Vec::new(),
            jumps: Vec::new(),
            detours: Vec::new(),
            place: Place { line: program.body.first().map_or(1, |first| first.line), scope: None },
            pending_ticks: 0,
            pending_checked: 0,
            stack: Vec::new(),
            bound: Bound(smallvec![0; program.variables.len().div_ceil(64)]),
            changing: None,
            later_additions: 0,
            subjects: Vec::new(),
            loops: Vec::new(),
            wait_points: record.then(WaitPoints::default),
            fork_wait_points: Vec::new(),
            error: None,
        }
    }

    pub fn for_fork_body(&self) -> Builder<'a> {
        let mut builder =
            Builder::new(self.program, self.options, self.variables.clone(), self.wait_points.is_some());
        builder.bound = self.bound.clone();
        builder
    }

    /// See [`super::Preset::explicit_lines`].
    pub fn is_explicit(&self) -> bool {
        self.variables.preset.explicit_lines.contains(&self.place.line)
    }

    pub fn home(&self, variable: VarId) -> Operand {
        self.variables.homes[variable as usize]
    }

    /// Sets up the variables of a new frame.
    pub fn prologue(&mut self) {
        let enter =
            Instruction { aux: self.end, first_consumed: VARIABLES_START, ..Instruction::new(Opcode::Enter) };
        self.instructions.push(enter);
        self.places.push(self.place);
        self.bound.0[0] |= (1 << self.program.predefined) - 1;
        for variable in 0..self.program.predefined as VarId {
            let dst = self.home(variable);
            if dst != Operand::NONE && dst.offset() >= VARIABLES_START as usize {
                self.emit(Instruction { dst, aux: variable, ..Instruction::new(Opcode::Predefined) });
            }
        }
    }

    /// Takes the place of the prologue in a frame whose variables are filled from outside.
    pub fn assume_preset(&mut self) {
        // Like `Enter`, it gives a frame that has not begun a position that is no wait point.
        self.emit(Instruction::new(Opcode::Nop));
        let unset = self.variables.preset.unset;
        let predefined = (0..self.program.predefined as VarId).filter(|variable| unset >> variable & 1 == 0);
        for variable in predefined.chain(self.variables.preset.bound.iter().copied()) {
            self.bound.insert(variable);
        }
    }

    pub fn finish(mut self, body: &[Stmt], first_line: u32) -> Result<Lowered, LowerError> {
        self.place.line = first_line;
        self.block(body);
        let zero = self.constant(Value::ZERO);
        self.emit(Instruction::on(Opcode::Return, &[zero]));
        for detour in std::mem::take(&mut self.detours) {
            (self.end, self.place) = (detour.end, detour.place);
            self.bind(detour.from);
            self.charge(detour.ticks);
            self.jump(Instruction::new(Opcode::Jump), self.mark(), detour.to);
        }
        if self.frame_size as usize > MAX_REGISTERS * REGISTER as usize {
            return Err(LowerError::TooManyRegisters);
        }
        self.error.take().map_or(Ok(()), Err)?;
        self.resolve_labels();
        self.fork_wait_points.extend(self.wait_points);
        let tables = Tables {
            constants: self.constants.into(),
            operands: self.operands.into(),
            frame_size: self.frame_size,
            debug: self.options.debug,
            form: self.options.form,
            assigned_player: self.variables.assigned_home(Predefined::Player).unwrap_or(Operand::NONE),
            places: self.places.into(),
            scopes: self.scopes.into(),
            updates: self.updates.into(),
            variables: self.variables,
            program: self.program.clone(),
            statements: NonNull::from(body),
            first_line,
        };
        let bytecode = Bytecode {
            instructions: self.instructions,
            scatters: self.scatters,
            property_sites: self.property_sites,
            call_sites: self.call_sites,
            entry_points: self.entry_points,
            forks: self.forks,
            tables,
        };
        Ok((bytecode, self.fork_wait_points))
    }

    fn resolve_labels(&mut self) {
        let resolve = |target: &mut u32| *target = self.labels[*target as usize];
        self.jumps.iter().for_each(|jump| resolve(&mut self.instructions[*jump].target));
        for scope in &mut self.scopes {
            match &mut scope.handlers {
                Handlers::Except(arms) => arms.iter_mut().for_each(|arm| resolve(&mut arm.target)),
                Handlers::Finally(target) => resolve(target),
            }
        }
    }

    pub fn mark(&self) -> Mark {
        Mark { end: self.end, slots: self.stack.len() }
    }

    /// Forgets what was pushed since `mark`, without releasing it.
    pub fn reset(&mut self, mark: Mark) {
        self.end = mark.end;
        self.stack.truncate(mark.slots);
        self.wait_points.iter_mut().for_each(|points| points.truncate(mark.slots));
    }

    pub fn constant(&mut self, value: Value) -> Operand {
        self.constants.push(value);
        Operand::constant(self.constants.len() - 1)
    }

    /// Counts a temporary that the last instruction, or the way here, has filled.
    pub fn push_temporary(&mut self) -> Operand {
        self.end += REGISTER;
        self.frame_size = self.frame_size.max(self.end);
        self.top_temporary()
    }

    pub fn top_temporary(&self) -> Operand {
        Operand::temporary(self.end - REGISTER)
    }

    pub fn with_list(&mut self, instruction: Instruction, operands: &[Operand]) -> Instruction {
        let target = if operands.is_empty() { 0 } else { self.operands.len() as u32 };
        self.operands.extend_from_slice(operands);
        Instruction { target, count: operands.len() as u8, ..instruction }
    }

    pub fn operands_of(&self, instruction: &Instruction) -> &[Operand] {
        &self.operands[instruction.target as usize..][..usize::from(instruction.count)]
    }

    /// Charges classic operations at which a task can run out of ticks.
    pub fn charge(&mut self, ticks: u32) {
        for _ in 0..ticks {
            self.charge_unchecked();
            self.pending_checked = self.pending_ticks;
        }
    }

    /// Charges one of the extended operations, which the old servers count but do not check.
    pub fn charge_unchecked(&mut self) {
        if self.pending_ticks >= 100 {
            self.settle_ticks();
        }
        self.pending_ticks += 1;
    }

    pub fn settle_ticks(&mut self) {
        if self.pending_ticks > 0 {
            self.emit(Instruction::new(Opcode::Nop));
        }
    }

    pub fn set_line(&mut self, line: u32) {
        if self.pending_checked > 0 {
            self.settle_ticks();
        }
        self.place.line = line;
    }

    pub fn emit(&mut self, instruction: Instruction) {
        self.emit_consuming(instruction, self.mark());
    }

    /// Emits an instruction that releases every temporary since `mark`.
    pub fn emit_consuming(&mut self, instruction: Instruction, mark: Mark) {
        self.instructions.push(Instruction {
            ticks: std::mem::take(&mut self.pending_ticks) + instruction.late_ticks,
            checked_ticks: std::mem::take(&mut self.pending_checked),
            first_consumed: mark.end,
            consumed: ((self.end - mark.end) / REGISTER) as u16,
            ..instruction
        });
        self.places.push(self.place);
        self.reset(mark);
    }

    pub fn release(&mut self, mark: Mark) {
        if self.end > mark.end {
            self.emit_consuming(Instruction::new(Opcode::Nop), mark);
        }
        self.reset(mark);
    }

    /// Emits an instruction that consumes everything since `mark` and has a result.
    pub fn produce(&mut self, instruction: Instruction, mark: Mark, dest: Dest) {
        let (dst, late_ticks) = match dest {
            Dest::Temporary => (Operand::temporary(mark.end), 0),
            Dest::Discard => (Operand::NONE, 0),
            Dest::Variable(variable) => (self.home(variable), 1),
        };
        self.emit_consuming(Instruction { dst, late_ticks, ..instruction }, mark);
        match dest {
            Dest::Temporary => drop(self.push_temporary()),
            Dest::Discard => {}
            Dest::Variable(variable) => self.bound.insert(variable),
        }
    }

    /// Notes that the next instruction, which consumes everything since `mark`, can wait.
    pub fn wait_point(&mut self, site: Site, mark: Mark, kept: Option<Operand>) {
        if let Some(points) = &mut self.wait_points {
            points.add(self.instructions.len(), site, &self.stack[..mark.slots], kept);
        }
    }

    /// Puts a jump in front of the last instruction.
    pub fn insert_before_last(&mut self, instruction: Instruction, to: Label) {
        let at = self.instructions.len() - 1;
        self.jumps.push(at);
        self.instructions.insert(at, Instruction { target: to, ..instruction });
        self.places.push(self.place);
        if let Some(point) = self
            .wait_points
            .iter_mut()
            .flat_map(|waits| waits.points.last_mut())
            .next()
            .filter(|point| point.instruction == at)
        {
            point.instruction += 1;
        }
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(0);
        self.labels.len() as Label - 1
    }

    pub fn bind(&mut self, label: Label) {
        self.settle_ticks();
        self.labels[label as usize] = self.instructions.len() as u32;
    }

    pub fn jump(&mut self, instruction: Instruction, mark: Mark, to: Label) {
        self.jumps.push(self.instructions.len());
        self.emit_consuming(Instruction { target: to, ..instruction }, mark);
    }

    pub fn go_to(&mut self, label: Label) {
        self.jump(Instruction::new(Opcode::Jump), self.mark(), label);
    }

    /// A label that leads to `to` by way of `ticks`, with the temporaries below `mark`.
    pub fn detour(&mut self, to: Label, ticks: u32, mark: Mark) -> Label {
        if ticks == 0 {
            return to;
        }
        let from = self.label();
        self.detours.push(Detour { from, to, ticks, end: mark.end, place: self.place });
        from
    }

    /// Lowers `body` under handlers that receive their values at `base`.
    pub fn in_scope(&mut self, base: Mark, handlers: Handlers, body: impl FnOnce(&mut Self)) {
        let parent = self.place.scope;
        self.scopes.push(Scope { parent, base: base.end, handlers });
        self.place.scope = Some(self.scopes.len() as ScopeId - 1);
        body(self);
        self.place.scope = parent;
    }
}
