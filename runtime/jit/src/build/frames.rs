//! What is written to the frames while machine code runs: only what the VM can look at during a call.
//!
//! That is each frame's header and position, and the few registers that are read from below: the variables that
//! callees inherit, the codes that handlers accept, and all the variables while tracebacks show them.

use stampede_lang::ast::Predefined;
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::{Handlers, Operand};
use stampede_vm::tier::{CalleeFacts, VerbCopy};

use super::builder::Builder;
use super::state::{CallArguments, FrameState, offset_of, variables};
use crate::hir::helpers::Helper;
use crate::hir::{Field, Node, Op};

/// A callee's address, its code's and its owner.
pub type CalleeWords = [Node; 3];

pub fn known_callee(b: &mut Builder, callee: CalleeFacts) -> CalleeWords {
    [b.address(callee.address), b.address(callee.code_address), b.floating(Op::object(callee.owner))]
}

pub fn unknown_callee(b: &mut Builder, callee: Node) -> CalleeWords {
    [callee, b.emit(Op::Load(Field::CalleeCode), &[callee]), b.emit(Op::Load(Field::CalleeOwner), &[callee])]
}

/// Where the frame of a verb that the innermost one calls goes.
pub fn callee_offset(b: &Builder, arguments: &CallArguments) -> u32 {
    b.frame().offset + b.verb().frame_size + arguments.bytes()
}

/// Starts the frame at `offset`, for a call from the frame at `level`.
pub fn write_header(
    b: &mut Builder,
    level: usize,
    offset: u32,
    callee: CalleeWords,
    [this, player]: [Node; 2],
    arguments: &CallArguments,
) {
    let (arguments, operands) = arguments.operands();
    let op =
        Op::WriteHeader { offset, caller: b.state.frames[level].offset, level: level as u32 + 1, arguments };
    b.emit(op, &[&callee[..], &[this, player], operands].concat());
}

fn write_position(b: &mut Builder, level: usize) {
    let FrameState { verb, at, offset, .. } = b.state.frames[level];
    let position = b.address(b.request.verbs[verb].instruction_address(at));
    b.emit(Op::StoreWord(offset + offsets::FRAME_INSTRUCTION as u32), &[position]);
}

fn publish(b: &mut Builder, level: usize, registers: impl Iterator<Item = usize>) {
    for index in registers {
        let frame = &b.state.frames[level];
        let offset = frame.offset + offset_of(index);
        let value = frame.registers[index];
        if b.function[b.function.root(value)].op != Op::Register(offset) {
            b.emit(Op::Publish(offset), &[value]);
        }
    }
}

/// The registers that hold the codes of the handlers around an instruction.
fn handler_codes(verb: &VerbCopy, at: usize) -> impl Iterator<Item = Operand> {
    let scopes = std::iter::successors(verb.places[at].scope, |id| verb.scopes[*id as usize].parent);
    let arms = scopes.flat_map(|id| match &verb.scopes[id as usize].handlers {
        Handlers::Except(arms) => &arms[..],
        Handlers::Finally(_) => &[],
    });
    arms.map(|arm| arm.codes).filter(|codes| codes.is_register())
}

/// Makes every frame fit to be looked at, with the innermost at its current instruction.
pub fn write_frames(b: &mut Builder) {
    let innermost = b.state.frames.len() - 1;
    for level in 0..=innermost {
        let frame = b.state.frames[level].clone();
        if let Some(callee) = frame.callee.filter(|_| !frame.has_header) {
            let [callee, code, _] = known_callee(b, callee);
            write_position(b, level - 1);
            write_header(
                b,
                level - 1,
                frame.offset,
                [callee, code, frame.programmer()],
                [frame.this(), frame.player()],
                &frame.arguments,
            );
            b.state.frames[level].has_header = true;
        }
        let verb = &b.request.verbs[frame.verb];
        match b.request.settings.shows_variables {
            true => publish(b, level, variables(verb)),
            false => publish(b, level, verb.inherited.iter().map(|(_, home)| home.index())),
        }
        publish(b, level, handler_codes(verb, frame.at).map(Operand::index));
    }
    write_position(b, innermost);
}

/// What `player` is in a verb that the innermost frame calls.
pub fn callee_player(b: &mut Builder) -> Node {
    let Some((_, home)) = b.verb().inherited.iter().find(|(it, _)| *it == Predefined::Player) else {
        return b.frame().player();
    };
    let operands = [b.frame().programmer(), b.read(*home), b.frame().player()];
    b.emit(Op::Helper(Helper::CalleePlayer), &operands)
}

/// While a profiler runs, charges the innermost verb with its ticks, and counts a call of an inlined one.
pub fn meter(b: &mut Builder, called: Option<CalleeFacts>) {
    if b.request.settings.is_metered {
        let count = b.emit(Op::Ticks, &[]);
        let ticks_left = b.compute_with(crate::hir::IntOp::Add, count, -b.state.unpaid_ticks);
        let operands = [
            b.address(b.verb().code_address),
            b.address(called.map_or(0, |callee| callee.code_address)),
            ticks_left,
        ];
        b.emit(Op::Helper(Helper::Meter), &operands);
    }
}

pub fn fork(b: &mut Builder) {
    write_frames(b);
    publish(b, b.state.frames.len() - 1, variables(b.verb()));
    let operands = [b.floating(Op::Frame(b.frame().offset)), b.read(b.instruction().a)];
    let id = b.emit_with_exit(Op::Helper(Helper::Fork), &operands, b.failure_exit());
    b.complete(id, &[]);
}
