//! Which calls are worth compiling into their callers, by how often they have been made.

use std::ops::Range;

use crate::bytecode::{Opcode, Place};
use crate::tier::{Code, ProfiledInstruction, history};

/// These limits are in units of [`weight`]. Compile time grows with it, and a call matters less to a long verb.
const BUDGET: usize = 360;
/// A verb this small takes about as much code as a call of it.
const TINY: usize = 14;
/// What a verb may weigh for each call that is made of it in one run of the compiled code.
const WEIGHT_PER_CALL: f32 = 72.0;
const HEAVIEST: usize = 120;
const DEEPEST: usize = 5;
/// In bytes. A short verb can still scatter to hundreds of variables.
const LARGEST_FRAME: u32 = 768;
/// Longer verbs are not copied for the compiler, however little of them has run.
const MOST_INSTRUCTIONS: usize = 400;

/// Which instructions in `span` the interpreter has reached from its start, as far as the branches tell.
pub(crate) fn reached(code: &Code, span: Range<usize>) -> Vec<bool> {
    let mut reached = vec![false; code.instructions.len()];
    let mut pending = vec![span.start];
    while let Some(index) = pending.pop() {
        let instruction = &code.instructions[index];
        let is_inside = span.contains(&index) || instruction.op == Opcode::Jump;
        if !is_inside || std::mem::replace(&mut reached[index], true) {
            continue;
        }
        let has = |event| instruction.history.get() & event != 0;
        let (passes, jumps) = match instruction.op {
            Opcode::Return | Opcode::ReturnThrough => (false, false),
            Opcode::Jump | Opcode::Loop | Opcode::Leave => (false, true),
            _ if instruction.is_branch() => (has(history::PASSED), has(history::TAKEN)),
            _ => (true, false),
        };
        pending.extend(passes.then_some(index + 1));
        pending.extend(jumps.then_some(instruction.target as usize));
        if let Some(scope) = code.places[index].scope.filter(|_| has(history::FAILED) || !passes) {
            pending.push(code.scopes[scope as usize].first_target() as usize);
        }
    }
    reached
}

/// Roughly how much machine code it takes.
fn weight(code: &Code) -> usize {
    let of = |instruction: &ProfiledInstruction| match instruction.op {
        Opcode::CallVerb | Opcode::Pass => 6,
        Opcode::CallBuiltin
        | Opcode::GetProperty
        | Opcode::SetProperty
        | Opcode::ForList
        | Opcode::MakeList => 3,
        Opcode::Enter | Opcode::Nop | Opcode::Move | Opcode::Jump | Opcode::Return | Opcode::Predefined => 0,
        _ => 1,
    };
    let is_reached = reached(code, 0..code.instructions.len());
    code.instructions.iter().zip(is_reached).filter(|(_, is_reached)| *is_reached).map(|(it, _)| of(it)).sum()
}

pub(crate) struct InliningBudget(usize);

impl InliningBudget {
    pub fn new() -> Self {
        InliningBudget(BUDGET)
    }

    /// A quick test, which [`admits`](Self::admits) takes for granted.
    pub fn could_admit(code: &Code, depth: usize) -> bool {
        depth <= DEEPEST && code.frame_size <= LARGEST_FRAME && code.instructions.len() <= MOST_INSTRUCTIONS
    }

    /// Pays for `code` if it is worth inlining where it is called `heat` times for each run.
    pub fn admits(&mut self, code: &Code, heat: f32, is_failing: bool) -> bool {
        // An error that leaves an inlined verb is an exit, but one that leaves a called verb can be caught.
        let raises = |(instruction, place): (&ProfiledInstruction, &Place)| {
            instruction.history.get() & history::FAILED != 0 && instruction.is_call() && place.scope.is_none()
        };
        if is_failing && code.debug && code.instructions.iter().zip(&code.places).any(raises) {
            return false;
        }
        let weight = weight(code) + 1;
        let is_worth_it = weight <= ((heat * WEIGHT_PER_CALL) as usize).clamp(TINY, HEAVIEST).min(self.0);
        if is_worth_it {
            self.0 -= weight;
        }
        is_worth_it
    }
}
