//! Errors that keep coming, where they are caught close by or are just the result. Any other is an exit.

use stampede_value::Error;
use stampede_vm::Reach;
use stampede_vm::bytecode::Receives;
use stampede_vm::tier::{ExitReason, Recovery, Resume, history};

use super::builder::Builder;
use super::control;
use crate::hir::helpers::Helper;
use crate::hir::{Condition, IntOp, Node, Op, types};

fn wants_traceback(recovery: &Recovery) -> bool {
    recovery.handler.is_some_and(|(arm, _)| arm.receives == Receives::Everything)
}

/// One that needs only an error's code.
pub fn recovery(b: &Builder) -> Option<Recovery> {
    b.verb().recovery(b.frame().at).filter(|recovery| !wants_traceback(recovery))
}

pub fn recovery_from(b: &Builder, error: Error) -> Option<Recovery> {
    recovery(b).filter(|recovery| recovery.errors >> error as u64 & 1 == 1)
}

/// Ends the way with the error that `code` is.
fn recover(b: &mut Builder, recovery: Recovery, code: Node) {
    let instruction = b.instruction();
    let error = b.emit(Op::Retag(types::ERR), &[code]);
    let Some((arm, base)) = recovery.handler else {
        b.store_result(Some(error), &[]);
        let jumps = instruction.jumps_on_error();
        return control::go_to(b, if jumps { instruction.target as usize } else { b.frame().at + 1 });
    };
    b.use_ticks(instruction.late_ticks.into());
    control::enter_handler(b, base, arm.target, (arm.receives == Receives::Code).then_some(error).as_slice());
}

pub fn recover_from(b: &mut Builder, recovery: Recovery, error: Error) {
    let code = b.int(error as i64);
    recover(b, recovery, code);
}

/// Ends the way with an error's code, or a larger number that only the interpreter can explain.
pub fn recover_if_listed(b: &mut Builder, recovery: Recovery, code: Node) {
    let listed = b.int(recovery.errors as i64);
    let shifted = b.compute(IntOp::ShiftRight, listed, code);
    let is_listed = b.compute_with(IntOp::And, shifted, 1);
    b.check(is_listed, true, b.routine_exit(ExitReason::Error));
    recover(b, recovery, code);
}

/// Goes on where `condition` is false, having let `end` deal with the way where it is true.
pub fn divert(b: &mut Builder, condition: Node, end: impl FnOnce(&mut Builder)) {
    let otherwise = b.split(condition);
    let before = otherwise.is_none().then(|| b.state.clone());
    if b.is_live() {
        end(b);
    }
    b.take_up(otherwise);
    if let Some(before) = before {
        // No way is left, but the rest of the instruction is still built, and needs its operands.
        b.state = before;
    }
}

/// Gives `a` where the condition holds. Otherwise the instruction fails with `error`.
pub fn require(b: &mut Builder, condition: Condition, a: Node, limit: Node, error: Error) -> Node {
    let Some(recovery) = recovery_from(b, error) else {
        return b.checked(condition, a, limit, b.bounds_exit());
    };
    let fails = b.compare(condition.negated(), a, limit);
    divert(b, fails, |b| recover_from(b, recovery, error));
    b.pinned(a)
}

/// The result of an operation that changes nothing if it fails.
pub fn attempt(b: &mut Builder, op: Op, args: &[Node]) -> Node {
    let Some(recovery) = recovery(b) else { return b.emit_with_exit(op, args, b.failure_exit()) };
    let outcome = b.emit(op, args);
    unless_failed(b, outcome, |b| {
        let code = b.emit(Op::Retag(types::INT), &[outcome]);
        recover_if_listed(b, recovery, code);
    })
}

fn unless_failed(b: &mut Builder, outcome: Node, end: impl FnOnce(&mut Builder)) -> Node {
    let has_failed = b.emit(Op::HasType(types::FAILED), &[outcome]);
    divert(b, has_failed, end);
    b.narrow(outcome, types::ANY)
}

/// The result of a call, which cannot be made again. Any verb that it calls has its frame at `callee_offset`.
pub fn call(b: &mut Builder, op: Op, args: &[Node], callee_offset: u32) -> Node {
    let resume = Resume::Unfinished { callee_offset, teaches: !b.has_seen(history::FAILED) };
    let spends_ticks = crate::hir::effects::spends_ticks(op);
    // A callee that raises has built the traceback already.
    if let (Op::Call(_), Some(Recovery { errors, handler: Some((arm, base)) })) =
        (op, b.verb().recovery(b.frame().at).filter(wants_traceback))
    {
        let outcome = b.emit(op, args);
        return unless_failed(b, outcome, |b| {
            let operands = [b.int(errors as i64), b.floating(Op::Frame(callee_offset))];
            let exception = b.append_with_exit(Op::Helper(Helper::CatchWhole), &operands, resume);
            b.state.needs_poll = true;
            control::enter_handler(b, base, arm.target, &[exception]);
        });
    }
    // Without the `d` bit, what a verb raises still goes up the stack.
    let recovery = recovery(b).filter(|recovery| recovery.handler.is_some() || !matches!(op, Op::Call(_)));
    // A built-in may have changed the programmer before it failed.
    let recovery = recovery.filter(|_| !matches!(op, Op::Builtin { reach: Reach::Header, .. }));
    let Some(recovery) = recovery else { return b.append_with_exit(op, args, resume) };
    let outcome = b.emit(op, args);
    unless_failed(b, outcome, |b| {
        let errors = b.int(recovery.errors as i64);
        let callee = if spends_ticks && recovery.handler.is_some() {
            b.floating(Op::Frame(callee_offset))
        } else {
            b.int(0)
        };
        let code = b.emit(Op::Helper(Helper::Catch), &[errors, callee]);
        b.checked_with(Condition::Below, code, Error::ALL.len() as i64, resume);
        b.state.needs_poll = spends_ticks;
        recover(b, recovery, code);
    })
}
