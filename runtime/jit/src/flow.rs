//! Control flow: where blocks begin, and the straight runs that ticks are charged for.

use stampede_vm::code::Handlers;
use stampede_vm::instruction::{Instruction, Opcode, history};
use stampede_vm::native::Request;

pub fn has_failed(instruction: &Instruction) -> bool {
    instruction.history.get() & history::FAILED != 0
}

/// Whether leaving its fast path is routine, so that it calls the VM's function instead of exiting.
pub fn has_slow_path(instruction: &Instruction) -> bool {
    has_failed(instruction)
        || matches!(instruction.op, Opcode::CallVerb | Opcode::Pass | Opcode::SetIndex | Opcode::Update)
}

pub fn is_branch(op: Opcode) -> bool {
    use Opcode::*;
    matches!(op, JumpIf | JumpIfEqual | JumpIfOrder | JumpIfLonger | ForRange | ForList | Update)
}

fn has_target(instruction: &Instruction) -> bool {
    let jumps = matches!(instruction.op, Opcode::Jump | Opcode::Loop | Opcode::Leave);
    jumps || is_branch(instruction.op) || instruction.op == Opcode::Scatter && has_failed(instruction)
}

fn ends_block(instruction: &Instruction) -> bool {
    let leaves = matches!(instruction.op, Opcode::Return | Opcode::ReturnThrough | Opcode::EndFinally);
    leaves || has_target(instruction) || has_slow_path(instruction)
}

/// Whether the ticks left after the instruction are unknown until it has run.
pub fn may_run_verbs(request: &Request, index: usize) -> bool {
    request.instructions[index].is_call() && request.pure_builtins[index].is_none()
}

pub struct Flow {
    pub starts_block: Vec<bool>,
    pub is_loop_head: Vec<bool>,
    /// The ticks of the instructions after each one in its run.
    pub ticks_after: Vec<i64>,
}

impl Flow {
    pub fn of(request: &Request) -> Flow {
        let count = request.instructions.len();
        let (mut starts_block, mut is_loop_head) = (vec![false; count + 1], vec![false; count]);
        starts_block[request.start] = true;
        for (index, instruction) in request.instructions.iter().enumerate() {
            starts_block[index + 1] |= ends_block(instruction);
            if has_target(instruction) {
                starts_block[instruction.target as usize] = true;
                is_loop_head[instruction.target as usize] |= instruction.op == Opcode::Loop;
            }
        }
        for scope in &request.scopes {
            match &scope.handlers {
                Handlers::Except(arms) => {
                    arms.iter().for_each(|arm| starts_block[arm.target as usize] = true)
                }
                Handlers::Finally(target) => starts_block[*target as usize] = true,
            }
        }
        let mut ticks_after = vec![0; count];
        for index in (1..count).rev() {
            if !starts_block[index] && !may_run_verbs(request, index - 1) {
                ticks_after[index - 1] = ticks_after[index] + i64::from(request.instructions[index].ticks);
            }
        }
        Flow { starts_block, is_loop_head, ticks_after }
    }
}

/// Every handler that an error at `index` could reach in this frame, with the scope's base.
pub fn handlers_around(request: &Request, index: usize) -> Vec<(usize, u32)> {
    let mut found = Vec::new();
    let mut next = request.places[index].scope;
    while let Some(scope) = next.map(|scope| &request.scopes[scope as usize]) {
        match &scope.handlers {
            Handlers::Except(arms) => found.extend(arms.iter().map(|arm| (arm.target as usize, scope.base))),
            Handlers::Finally(target) => {
                found.push((*target as usize, scope.base));
                break;
            }
        }
        next = scope.parent;
    }
    found
}
