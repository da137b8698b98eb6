//! Jumps, branches, handlers and returns.

use foldhash::HashSet;
use stampede_vm::bytecode::{Handlers, Opcode, ScopeId, VARIABLES_START, reason};
use stampede_vm::tier::{ExitReason, history};

use super::builder::Builder;
use super::{failures, frames, loops};
use crate::hir::{Condition, IntOp, Node, Op, types};

/// A `finally` block tests for at most this many of the `break` and `continue` statements that lead to it.
const MOST_LEAVES: usize = 4;

/// Joins the ways to the next instruction that any leads to. False if there is none.
pub fn reach_next_instruction(b: &mut Builder) -> bool {
    let at = b.frame().at;
    if b.is_live() && b.progress().ahead.contains_key(&at) {
        go_to(b, at);
    }
    if !b.is_live() {
        let Some((_, ways)) = b.progress().ahead.pop_first() else { return false };
        b.take_up(ways);
    }
    loops::open_if_head(b);
    true
}

/// A call's safepoint comes before anything else that could charge ticks.
fn settle_call(b: &mut Builder) {
    if b.state.needs_poll {
        b.poll();
    }
}

/// Ticks that depend on the way a branch goes are charged by a jump that lies after the rest of the code.
fn is_detour(b: &Builder, index: usize) -> bool {
    let instruction = &b.verb().instructions[index];
    instruction.op == Opcode::Jump && (instruction.target as usize) < index
}

fn leaves_compiled_loop(b: &Builder, mut target: usize) -> bool {
    while is_detour(b, target) {
        target = b.verb().instructions[target].target as usize;
    }
    b.state.frames.len() == 1 && b.loop_span.as_ref().is_some_and(|span| !span.contains(&target))
}

/// Ends the way with a jump forwards.
pub fn go_to(b: &mut Builder, target: usize) {
    if !b.is_live() {
        return;
    }
    b.frame_mut().at = target;
    settle_call(b);
    if leaves_compiled_loop(b, target) {
        b.leave(b.routine_exit(ExitReason::LoopEnd));
    } else if is_detour(b, target) {
        b.state.owed_ticks = b.instruction().ticks.into();
        jump(b);
    } else {
        let way = b.put_aside(None);
        b.progress().ahead.entry(target).or_default().extend(way);
    }
}

pub fn jump(b: &mut Builder) {
    b.store_result(None, &[]);
    go_to(b, b.instruction().target as usize);
}

/// Goes to the instruction's target if the truth of `condition` is `jumps_when`, and otherwise runs `on_passing`,
/// which must finish the instruction. A side that has never been taken is an exit.
pub fn branch(b: &mut Builder, condition: Node, jumps_when: bool, on_passing: impl FnOnce(&mut Builder)) {
    let target = b.instruction().target as usize;
    let is_open = b.request.everything || b.function.word(condition).is_some();
    let may_jump = is_open || b.has_seen(history::TAKEN) || leaves_compiled_loop(b, target);
    let may_pass = is_open || b.has_seen(history::PASSED);
    let unreached = b.exit(ExitReason::Unreached);
    match (may_jump, may_pass) {
        (false, false) => b.leave(unreached),
        (true, false) => {
            b.check(condition, jumps_when, unreached);
            jump(b);
        }
        (false, true) => {
            b.check(condition, !jumps_when, unreached);
            on_passing(b);
        }
        (true, true) => {
            let jumps =
                b.compare_with(if jumps_when { Condition::NotEqual } else { Condition::Equal }, condition, 0);
            failures::divert(b, jumps, jump);
            if b.is_live() {
                on_passing(b);
            }
        }
    }
}

/// Releases the temporaries from `base` up, and gives the handler at `target` its values there.
pub fn enter_handler(b: &mut Builder, base: u32, target: u32, values: &[Node]) {
    let released = b.pop_registers(base);
    b.frame_mut().registers.extend(values);
    b.release(&released, &[]);
    go_to(b, target as usize);
}

/// Enters the innermost `finally` block inside `outer`. False if there is none.
fn enter_finally(b: &mut Builder, outer: Option<ScopeId>, why: i64, value: Node) -> bool {
    let verb = b.verb();
    let scopes =
        std::iter::successors(verb.places[b.frame().at].scope, |id| verb.scopes[*id as usize].parent);
    for scope in scopes.take_while(|id| Some(*id) != outer).map(|id| &verb.scopes[id as usize]) {
        if let Handlers::Finally(target) = scope.handlers {
            let why = b.int(why);
            b.use_ticks(0);
            enter_handler(b, scope.base, target, &[why, value]);
            return true;
        }
    }
    false
}

pub fn return_operand(b: &mut Builder) {
    let result = b.read(b.instruction().a);
    return_after_finally(b, result);
}

fn return_after_finally(b: &mut Builder, result: Node) {
    if enter_finally(b, None, reason::RETURN, result) {
        return;
    }
    let is_inlined = b.state.frames.len() > 1;
    if !is_inlined && b.loop_span.is_some() {
        return b.leave(b.routine_exit(ExitReason::LoopEnd));
    }
    b.use_ticks(0);
    let released = b.pop_registers(VARIABLES_START);
    // The last register to hold a value is the one that frees it.
    let mut seen = HashSet::default();
    let mut freeing: Vec<Node> =
        released.into_iter().rev().filter(|value| seen.insert(b.function.root(*value))).collect();
    freeing.reverse();
    b.release(&freeing, &[result]);
    if !is_inlined {
        b.pay_ticks();
        return b.end_block(Op::Return, &[result]);
    }
    frames::meter(b, None);
    let callee = b.state.frames.pop().expect("the verb is inlined");
    let way = b.put_aside(Some(result));
    b.progress().returns.extend(way);
    b.state.frames.push(callee);
}

/// Carries on with the `break` or `continue` at `index`.
pub fn leave_through_finally(b: &mut Builder, index: usize) {
    let leave = &b.verb().instructions[index];
    let value = b.int(index as i64);
    if !enter_finally(b, leave.aux.checked_sub(1), reason::EXIT, value) {
        b.use_ticks(0);
        enter_handler(b, leave.first_consumed, leave.target, &[]);
    }
}

pub fn end_finally(b: &mut Builder) {
    let (instruction, at) = (b.instruction(), b.frame().at);
    let earlier = &b.verb().instructions[..at];
    let interpreted = b.routine_exit(ExitReason::Interpreted);
    let why = b.read(instruction.a);
    let why = b.guard(why, types::INT, interpreted);
    let value = b.read(instruction.b);
    if earlier.iter().any(|other| other.op == Opcode::ReturnThrough) {
        let returns = b.compare_with(Condition::Equal, why, reason::RETURN);
        failures::divert(b, returns, |b| return_after_finally(b, value));
    }
    let leads_here =
        |index: &usize| earlier[*index].op == Opcode::Leave && earlier[*index].target as usize > at;
    for index in (0..at).rev().filter(leads_here).take(MOST_LEAVES) {
        let leaves = b.compare_with(Condition::Equal, why, reason::EXIT);
        let index_value = b.int(index as i64);
        let is_this_one = b.emit(Op::Equal, &[value, index_value]);
        let condition = b.compute(IntOp::And, leaves, is_this_one);
        failures::divert(b, condition, |b| leave_through_finally(b, index));
    }
    b.checked_with(Condition::Equal, why, reason::FALL_THROUGH, interpreted);
    b.complete_without_result(&[]);
}
