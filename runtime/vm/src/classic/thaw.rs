//! From the classic form to a task that can be resumed. A dump may lie, so everything is checked.

use std::collections::hash_map::Entry;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_lang::ast::Program;
use stampede_lang::classic::{Encoding, Site};
use stampede_value::{Dialect, List, ObjId, Str, Value};

use super::environment::Environment;
use super::registers::Registers;
use super::versions::{Version, Versions};
use super::{Progress, vectors_of};
use crate::bytecode::{Preset, VARIABLES_START};
use crate::exec::builtin::Continuation;
use crate::exec::fork::Fork;
use crate::exec::frame::{CommandVariables, Extra, Frame};
use crate::exec::machine::{Vm, fits_on_stack};
use crate::exec::outcome::Budget;
use crate::exec::suspended::SuspendedTask;
use crate::lower::{VectorMap, WaitPoint};
use crate::tier::{Callee, Code};

const REGISTER: usize = size_of::<Value>();

/// What a frame and a fork that has not started have in common.
pub struct SavedActivation<'a> {
    /// A frame's whole verb, or a fork's body. Tasks share code only if they share this.
    pub program: Rc<Program>,
    pub debug: bool,
    /// The name that it was called by.
    pub name: &'a Str,
    /// All the verb's names.
    pub names: &'a Str,
    pub definer: &'a Value,
    pub this: &'a Value,
    pub player: ObjId,
    pub programmer: ObjId,
    pub variables: &'a [(Str, Value)],
}

pub struct SavedFrame<'a> {
    pub activation: SavedActivation<'a>,
    pub fork: Option<u32>,
    pub is_threaded: bool,
    pub progress: &'a Progress,
    pub continuation: Option<Continuation>,
}

/// Lowers and translates each program only a few times, however many tasks wait in it.
#[derive(Default)]
pub struct Thawer {
    /// By program and `d` bit. The code keeps the program's address its own.
    versions: HashMap<(*const Program, bool), Versions>,
    last_command: Rc<CommandVariables>,
}

/// A frame that has been checked, and is ready to be laid out.
struct Placed {
    callee: Rc<Callee>,
    code: Rc<Code>,
    command: Rc<CommandVariables>,
    instruction: usize,
    registers: Vec<Value>,
    /// It paused between instructions.
    is_preempted: bool,
}

impl Thawer {
    pub fn thaw_fork(&mut self, vm: &Vm, saved: &SavedActivation) -> Result<Fork, String> {
        let environment = Environment::of(saved, &mut self.last_command);
        let versions = self.versions_of(vm, saved)?;
        let preset = versions.preset_for(&environment, &[]);
        let version = versions.serving(vm, saved, &preset)?;
        let variables = Registers::new(&version.code, saved, &environment.values).into_values().into();
        Ok(Fork::restore(
            version.callee(saved),
            saved.this.clone(),
            saved.player,
            environment.command,
            variables,
        ))
    }

    /// `frames` are the outermost first, with offsets as `dialect`'s server counts them.
    pub fn thaw(
        &mut self,
        vm: &Vm,
        frames: Vec<SavedFrame>,
        dialect: Dialect,
        max_depth: u32,
    ) -> Result<SuspendedTask, String> {
        let usual = Encoding::of(dialect);
        let other_build = Encoding { clears_last_uses: !usual.clears_last_uses, ..usual };
        let mut place_all = |encoding| {
            frames.iter().map(|frame| self.place(vm, frame, encoding)).collect::<Result<Vec<_>, _>>()
        };
        let placed = place_all(usual).or_else(|cause| place_all(other_build).map_err(|_| cause))?;
        let (innermost, callers) = placed.split_last().ok_or("it has no frames")?;
        if callers.iter().any(|caller| caller.is_preempted) {
            return Err("one of its frames is not in a call".into());
        }
        let (bytes, is_preempted) =
            (placed.iter().map(|frame| frame.code.frame_size as usize).sum(), innermost.is_preempted);
        if placed.len() > Budget::MAX_DEPTH as usize || !fits_on_stack(bytes) {
            return Err("its stack is too deep".into());
        }
        let mut block = Box::<[u128]>::new_uninit_slice(bytes / REGISTER);
        let start = block.as_mut_ptr().cast();
        let top = frames.into_iter().zip(placed).fold(None, |caller: Option<Frame>, (saved, placed)| {
            Some(lay_out(caller.map_or(start, Frame::end), caller, saved, placed))
        });
        Ok(SuspendedTask::capture(start, top.expect("there is a frame"), max_depth, is_preempted))
    }

    fn versions_of(&mut self, vm: &Vm, saved: &SavedActivation) -> Result<&mut Versions, String> {
        let versions = match self.versions.entry((Rc::as_ptr(&saved.program), saved.debug)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Versions::new(vm, saved)?),
        };
        vm.require_own(&versions.plain.code);
        Ok(versions)
    }

    fn place(&mut self, vm: &Vm, saved: &SavedFrame, encoding: Encoding) -> Result<Placed, String> {
        let activation = &saved.activation;
        let environment = Environment::of(activation, &mut self.last_command);
        let versions = self.versions_of(vm, activation)?;
        let Resumption { code, vector, point } = Resumption::find(vm, &mut versions.plain, saved, encoding)?;
        let emptied: Vec<_> = point.iter().flat_map(|point| vector.offsets.cleared(point.site)).collect();
        let line = code.places[point.map_or(0, |point| point.instruction)].line;
        let fast = versions.preset_for(&environment, &emptied);
        // For a stack that contradicts the variables, or whose lists are too hard to take apart.
        let explicit = Preset { explicit_lines: line..line.saturating_add(1), ..fast.clone() };
        for preset in [fast, explicit] {
            let version = versions.serving(vm, activation, &preset)?;
            let callee = version.callee(activation);
            let Resumption { code, vector, point } = Resumption::find(vm, version, saved, encoding)?;
            let registers = Registers::new(&code, activation, &environment.values);
            let registers = match point {
                Some(point) => registers.with_stack(vector, point, saved.progress),
                None => Some(registers),
            };
            if let Some(registers) = registers.map(Registers::into_values) {
                return Ok(Placed {
                    callee,
                    code,
                    command: environment.command,
                    instruction: point.map_or(0, |point| point.instruction),
                    registers,
                    is_preempted: point.is_none_or(|point| matches!(point.site, Site::Loop(_))),
                });
            }
        }
        Err(format!("the stack of verb \"{}\" does not fit its code", activation.names))
    }
}

/// Where a saved frame is in one version of its code.
struct Resumption<'a> {
    code: Rc<Code>,
    vector: &'a VectorMap,
    /// None if it has not begun.
    point: Option<&'a WaitPoint>,
}

impl<'a> Resumption<'a> {
    fn find(
        vm: &Vm,
        version: &'a mut Version,
        saved: &SavedFrame,
        encoding: Encoding,
    ) -> Result<Self, String> {
        let pieces = vectors_of(&version.code);
        let main = pieces.len() - 1;
        let number = saved.fork.map_or(Some(main), |fork| Some(fork as usize).filter(|&fork| fork < main));
        let number = number.ok_or("it is in a fork that its verb does not have")?;
        let code = pieces[number].clone();
        let vector = &version.translation(vm, encoding).vectors[number];
        let Progress { operands, pc, .. } = saved.progress;
        if *pc == 0 && operands.is_empty() {
            return Ok(Resumption { code, vector, point: None });
        }
        let name = saved.activation.names;
        let point =
            vector.by_pc.get(pc).ok_or_else(|| format!("verb \"{name}\" has no call that ends at {pc}"))?;
        Ok(Resumption { code, vector, point: Some(point) })
    }
}

fn lay_out(place: *mut Value, caller: Option<Frame>, saved: SavedFrame, placed: Placed) -> Frame {
    let SavedActivation { this, player, programmer, .. } = saved.activation;
    // `args` has a register, so the frame needs no other copy.
    let mut extra = Extra::new(placed.callee, this.clone(), List::new());
    extra.command = Some(placed.command);
    extra.continuation = saved.continuation;
    let frame = Frame::push_owning(place, caller, player, extra);
    let header = frame.header();
    (header.code, header.programmer, header.unthreaded) =
        (Rc::as_ptr(&placed.code), programmer, !saved.is_threaded);
    frame.go_to(placed.instruction);
    for (index, value) in placed.registers.into_iter().enumerate() {
        frame.initialize(VARIABLES_START as usize + index * REGISTER, value);
    }
    frame
}
