//! Control flow: where blocks begin, and the straight runs that ticks are charged for.

use stampede_vm::bytecode::{Handlers, Opcode, Operand, Root};
use stampede_vm::tier::{ProfiledInstruction, Request, history};

use crate::types::{self, TypeSet};

pub fn has_failed(instruction: &ProfiledInstruction) -> bool {
    instruction.history.get() & history::FAILED != 0
}

/// Whether leaving its fast path is routine, so that it calls the VM's function instead of exiting.
pub fn has_slow_path(instruction: &ProfiledInstruction) -> bool {
    has_failed(instruction)
        || matches!(instruction.op, Opcode::CallVerb | Opcode::Pass | Opcode::Update)
        || instruction.op == Opcode::SetIndex && !swaps_numbers(instruction)
}

/// Whether it has only ever replaced an item of a variable's list with a number of the same type.
pub fn swaps_numbers(instruction: &ProfiledInstruction) -> bool {
    instruction.op == Opcode::SetIndex
        && instruction.a == instruction.dst
        && !instruction.a.is_temporary()
        && (instruction.seen_a.get(), instruction.seen_b.get()) == (types::LIST, types::INT)
        && instruction.history.get() & (history::RESIZED | history::FAILED) == 0
}

/// The registers that an instruction may write, apart from the counter or cursor of a loop.
pub fn registers_written(request: &Request, instruction: &ProfiledInstruction) -> Vec<Operand> {
    let mut written = vec![instruction.dst];
    match instruction.op {
        Opcode::ForList => written.push(instruction.c),
        Opcode::Scatter => written
            .extend(request.scatters[instruction.aux as usize].targets.iter().map(|(target, _)| *target)),
        Opcode::Update => {
            if let Root::Variable(variable) = request.updates[instruction.aux as usize].root {
                written.push(variable);
            }
        }
        _ => {}
    }
    written
}

pub fn is_branch(op: Opcode) -> bool {
    use Opcode::*;
    matches!(op, JumpIf | JumpIfEqual | JumpIfOrder | JumpIfLonger | ForRange | ForList | Update)
}

fn has_target(instruction: &ProfiledInstruction) -> bool {
    let jumps = matches!(instruction.op, Opcode::Jump | Opcode::Loop | Opcode::Leave);
    jumps || is_branch(instruction.op) || instruction.op == Opcode::Scatter && has_failed(instruction)
}

fn ends_block(instruction: &ProfiledInstruction) -> bool {
    let leaves = matches!(instruction.op, Opcode::Return | Opcode::ReturnThrough | Opcode::EndFinally);
    leaves || has_target(instruction) || has_slow_path(instruction)
}

/// Whether the ticks left after the instruction are unknown until it has run.
fn may_run_verbs(request: &Request, index: usize) -> bool {
    request.instructions[index].is_call() && request.pure_builtins[index].is_none()
}

/// Whether its time can grow with the size of its operands.
fn may_be_slow(request: &Request, instruction: &ProfiledInstruction) -> bool {
    use Opcode::*;
    let (a, b) = (instruction.seen_a.get(), instruction.seen_b.get());
    let has_plain_guards = types::is_unboxed(a) && a == b;
    match instruction.op {
        Add | Equal | JumpIfEqual | Order | JumpIfOrder => !has_plain_guards,
        Index => !matches!(a, types::LIST | types::STR),
        SetIndex | Update => instruction.history.get() & history::RESIZED != 0 || a != types::LIST,
        Intrinsic => instruction.intrinsic.is_none_or(|intrinsic| intrinsic.edits() || a & types::STR != 0),
        Scatter => request.scatters[instruction.aux as usize].has_rest,
        In | Slice | SetRange | MakeList | MapInsert | GetNamed | SetNamed | CallBuiltin | Fork => true,
        _ => false,
    }
}

/// The seconds limit is polled at least once in this many operations that may be slow.
const SLOW_OPERATIONS_PER_RUN: usize = 6;

pub struct Flow {
    pub starts_block: Vec<bool>,
    /// For the head of a loop, the position after its back edge.
    pub loop_ends: Vec<Option<usize>>,
    /// A run goes on past a branch to code that nothing else leads to. Jumping away refunds the rest.
    pub starts_run: Vec<bool>,
    /// Whether the run that starts here is a safepoint.
    pub polls: Vec<bool>,
    /// The ticks of the instructions after each one in its run.
    pub ticks_after: Vec<i64>,
    /// For each of the request's inlined verbs.
    pub inlined: Vec<Flow>,
}

impl Flow {
    pub fn of(request: &Request) -> Flow {
        let mut flow = Flow::without_first_poll(request);
        flow.polls[request.start] = true;
        flow
    }

    pub fn is_loop_head(&self, index: usize) -> bool {
        self.loop_ends[index].is_some()
    }

    /// Whether a jump from `index` to `target` leaves the innermost loop around it.
    pub fn leaves_loop(&self, index: usize, target: usize) -> bool {
        self.loop_ends[..=index]
            .iter()
            .rev()
            .flatten()
            .find(|end| **end > index)
            .is_some_and(|end| target >= *end)
    }

    /// An inlined verb needs no safepoint at its start, since its caller has had one.
    fn without_first_poll(request: &Request) -> Flow {
        let (instructions, count) = (&request.instructions, request.instructions.len());
        let (mut is_target, mut loop_ends) = (vec![false; count + 1], vec![None; count]);
        is_target[request.start] = true;
        for (index, instruction) in instructions.iter().enumerate().filter(|(_, it)| has_target(it)) {
            is_target[instruction.target as usize] = true;
            if instruction.op == Opcode::Loop {
                loop_ends[instruction.target as usize] = Some(index + 1);
            }
        }
        for scope in &request.scopes {
            match &scope.handlers {
                Handlers::Except(arms) => arms.iter().for_each(|arm| is_target[arm.target as usize] = true),
                Handlers::Finally(target) => is_target[*target as usize] = true,
            }
        }
        let (mut starts_block, mut starts_run) = (is_target.clone(), is_target);
        let mut polls: Vec<bool> = loop_ends.iter().map(Option::is_some).collect();
        let (mut run, mut slow_operations) = (0, 0);
        for (index, instruction) in instructions.iter().enumerate() {
            if starts_run[index] {
                (run, slow_operations) = (index, 0);
            }
            slow_operations += usize::from(may_be_slow(request, instruction));
            polls[run] |= slow_operations > 0;
            let has_passed = instruction.history.get() & history::PASSED != 0;
            let runs_on = is_branch(instruction.op) && has_passed && !has_slow_path(instruction);
            let calls = may_run_verbs(request, index);
            starts_block[index + 1] |= ends_block(instruction);
            starts_run[index + 1] |=
                ends_block(instruction) && !runs_on || calls || slow_operations == SLOW_OPERATIONS_PER_RUN;
            if calls && instructions[index + 1].op != Opcode::Return {
                polls[index + 1] = true;
            }
        }
        let mut ticks_after = vec![0; count];
        for index in (1..count).rev().filter(|index| !starts_run[*index]) {
            ticks_after[index - 1] = ticks_after[index] + i64::from(instructions[index].ticks);
        }
        let inlined = request.inlined.iter().map(|inlined| Flow::without_first_poll(&inlined.verb)).collect();
        Flow { starts_block, loop_ends, starts_run, polls, ticks_after, inlined }
    }
}

/// The variables that a loop begins by using, each with the one type that it had there. Checking them on the
/// way into the loop saves checking them on every turn.
pub fn loop_expectations(request: &Request, flow: &Flow, head: usize) -> Vec<(Operand, TypeSet)> {
    let (mut expected, mut assigned) = (Vec::new(), Vec::new());
    if request.instructions[head].history.get() & history::MIXED_TYPES != 0 {
        return expected;
    }
    let mut branches = 0;
    for (index, instruction) in request.instructions.iter().enumerate().skip(head) {
        if index > head && flow.is_loop_head(index)
            || branches == 2
            || matches!(instruction.op, Opcode::Scatter | Opcode::Loop)
        {
            break;
        }
        for (operand, seen) in
            [(instruction.a, instruction.seen_a.get()), (instruction.b, instruction.seen_b.get())]
        {
            let is_variable = operand.is_register() && operand.offset() < request.variables_end as usize;
            if is_variable && seen.is_power_of_two() && !assigned.contains(&operand) {
                expected.push((operand, seen));
            }
        }
        assigned.push(instruction.dst);
        assigned.extend((instruction.op == Opcode::ForList).then_some(instruction.c));
        branches += usize::from(has_target(instruction));
    }
    expected
}

/// The heads of the loops that the instruction at `index` is in.
pub fn loops_around(request: &Request, index: usize) -> impl Iterator<Item = usize> {
    let back_edges =
        request.instructions[index..].iter().filter(|instruction| instruction.op == Opcode::Loop);
    back_edges.map(|back_edge| back_edge.target as usize).filter(move |head| *head <= index)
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
