//! From instructions and their feedback to SSA, inlining on the way.
//!
//! The builder runs through each verb once, in order, with an abstract [`state`] that says which value each register
//! holds. Inlining here, rather than in a later pass, lets a callee be specialised on what its caller passes before
//! its own feedback is consulted, which a verb that is called with every type has spoilt.
//!
//! Each instruction makes all of its checks before it has an effect or changes the state. So one snapshot, of the
//! state before it, serves all of its exits.

mod builder;
mod builtins;
mod calls;
mod control;
mod edits;
mod failures;
mod frames;
mod list_builtins;
mod loops;
mod operators;
mod properties;
mod state;
mod updates;
mod variables;

use stampede_vm::bytecode::{Opcode, PLAYER, THIS};
use stampede_vm::tier::{AssumptionId, ExitReason, Request};

use crate::hir::{Condition, Field, Function, Node, Op, types};
use builder::Builder;
use state::{CallArguments, FIRST_VARIABLE, FrameState, PROGRAMMER, offset_of, register_at};

/// Compile time grows faster than size, so the rest of a larger verb is left to the interpreter.
const MAX_INSTRUCTIONS: usize = 1500;
/// One instruction can take many operations, and a snapshot of many values.
const MAX_OPERATIONS: usize = 12_000;
const MAX_SNAPSHOT_VALUES: usize = 150_000;
const MAX_REGISTERS: usize = 1000;
/// Reading more arguments than this one by one gains nothing.
const MOST_KNOWN_ARGUMENTS: usize = 12;
/// The seconds limit is polled at least once in this many operations that may be slow.
const SLOW_OPERATIONS_PER_POLL: usize = 12;
const INSTRUCTIONS_PER_STRESS: usize = 3;

/// None if the frame is too large to track.
pub fn build(request: &Request, stress: Option<u32>) -> Option<(Function, Vec<AssumptionId>)> {
    if register_at(request.verbs[0].frame_size) > MAX_REGISTERS {
        return None;
    }
    let mut builder = Builder::new(request, stress);
    let depth_check = enter(&mut builder);
    translate_verb(&mut builder);
    Some(builder.finish(depth_check))
}

/// Takes over the outermost frame, and checks what the request expects of it.
fn enter(b: &mut Builder) -> Node {
    let request = b.request;
    let verb = &request.verbs[0];
    let span = (request.entry_point != 0).then(|| loops::span(verb, request.start));
    let mut registers = vec![b.int(0); FIRST_VARIABLE];
    for header in [THIS, PLAYER] {
        registers[header.index()] = b.floating(Op::Register(header.offset() as u32));
    }
    b.state.frames.push(FrameState::outermost(request.start, registers));
    b.begin_instruction();
    let usage = span.clone().map(|span| loops::Usage::of(verb, span));
    for index in FIRST_VARIABLE..register_at(verb.instructions[request.start].live_end() as u32) {
        let offset = offset_of(index);
        let stays =
            offset < verb.variables_end && usage.as_ref().is_some_and(|usage| !usage.written.contains(index));
        let value =
            if stays { b.floating(Op::Register(offset)) } else { b.emit(Op::TakeRegister(offset), &[]) };
        b.frame_mut().registers.push(value);
    }
    let frame = b.floating(Op::Frame(0));
    let programmer = b.emit(Op::Load(Field::Programmer), &[frame]);
    b.frame_mut().registers[PROGRAMMER] = programmer;
    b.loop_span = span;

    let wrong = b.exit(ExitReason::EntryTypes);
    for (index, &seen) in (FIRST_VARIABLE..).zip(&request.entry_types) {
        let is_used = usage.as_ref().is_none_or(|usage| usage.mentioned.contains(index));
        if let Some(expected) = types::worth_guarding(seen).filter(|_| is_used) {
            b.guard(b.frame().registers[index], expected, wrong);
        }
    }
    if let Some(expected) = request.programmer {
        let expected = b.floating(Op::object(expected));
        b.checked(Condition::Equal, programmer, expected, wrong);
        b.frame_mut().registers[PROGRAMMER] = expected;
    }
    if let Some(expected) = request.argument_count.filter(|count| *count <= MOST_KNOWN_ARGUMENTS) {
        let count = b.emit(Op::Load(Field::ArgumentCount), &[frame]);
        let expected_count = b.int(expected as i64);
        b.checked(Condition::Equal, count, expected_count, wrong);
        let arguments = (0..expected as u32).map(|index| b.floating(Op::Argument(index))).collect();
        b.frame_mut().arguments = CallArguments::Listed(arguments);
    }
    let depth_check = b.append_with_exit(Op::CheckDepth(0), &[], b.routine_exit(ExitReason::Interpreted));
    if request.entry_point == 0 {
        b.poll();
    }
    depth_check
}

/// Translates the innermost frame's verb from where it is, along every way that has been taken.
fn translate_verb(b: &mut Builder) {
    b.verbs_in_progress.push(Default::default());
    while control::reach_next_instruction(b) {
        b.begin_instruction();
        if b.state.needs_poll || b.state.slow_operations >= SLOW_OPERATIONS_PER_POLL {
            b.poll();
        }
        b.instructions_built += 1;
        if b.instructions_built > MAX_INSTRUCTIONS
            || b.function.instructions.len() > MAX_OPERATIONS
            || b.function.snapshots.len()
                * b.state.frames.iter().map(|frame| frame.registers.len()).sum::<usize>()
                > MAX_SNAPSHOT_VALUES
        {
            b.leave(b.routine_exit(ExitReason::TooLarge));
            continue;
        }
        if let Some(period) =
            b.stress.filter(|_| b.instructions_built.is_multiple_of(INSTRUCTIONS_PER_STRESS))
        {
            b.append_with_exit(Op::Stress(period), &[], b.routine_exit(ExitReason::Safepoint));
        }
        translate_instruction(b);
    }
}

fn translate_instruction(b: &mut Builder) {
    use Opcode::*;
    match b.instruction().op {
        Enter => variables::enter(b),
        Nop => b.complete_without_result(&[]),
        Move => variables::copy(b),
        Load => variables::load(b),
        Predefined => variables::predefined(b),
        ArgAt => variables::argument(b),
        ArgCount => variables::argument_count(b),
        Scatter => variables::scatter(b),

        Add | Subtract | Multiply | Divide | Modulo | Power => operators::arithmetic(b),
        BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => operators::bitwise(b),
        Negate | Complement => operators::unary(b),
        Not | Equal | Order | JumpIf | JumpIfEqual | JumpIfOrder => operators::test(b),
        In => operators::position(b),
        Index => operators::index(b),
        First | Last => operators::end(b),

        Slice => edits::slice(b),
        SetIndex | MapInsert => edits::set_index(b),
        SetRange => edits::set_range(b),
        CheckList => edits::check_list(b),
        MakeList => edits::make_list(b),
        Update => updates::update(b),

        GetProperty => properties::get(b),
        GetNamed => properties::get_named(b),
        SetProperty => properties::set(b),
        SetNamed => properties::set_named(b),

        Jump => control::jump(b),
        JumpIfLonger => variables::jump_if_longer(b),
        Loop => loops::go_round(b),
        ForRange => loops::next_in_range(b),
        ForStart => loops::start(b),
        ForList => loops::next_item(b),

        CallVerb => calls::call_verb(b),
        Pass => calls::pass(b),
        CallBuiltin => builtins::call(b),
        Intrinsic => builtins::intrinsic(b),
        Fork => frames::fork(b),
        Return | ReturnThrough => control::return_operand(b),
        Leave => control::leave_through_finally(b, b.frame().at),
        EndFinally => control::end_finally(b),
    }
}
