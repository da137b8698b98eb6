//! Calls of verbs: finding the callee, and then inlining it or calling it with its frame built in place.

use stampede_vm::bytecode::Opcode;
use stampede_vm::tier::{CallFacts, ExitReason, Found, Target, history};

use super::builder::Builder;
use super::frames::{self, CalleeWords};
use super::state::{CallArguments, FIRST_VARIABLE, FrameState, PROGRAMMER};
use super::{builtins, control, failures, operators, properties, variables};
use crate::hir::helpers::Helper;
use crate::hir::{Address, Condition, Field, Node, Op, types};

struct Call {
    this: Node,
    arguments: CallArguments,
}

/// The current instruction's operand list, which is either plain operands or one splice.
pub fn arguments(b: &mut Builder) -> CallArguments {
    match *b.verb().operand_list(b.instruction()) {
        [only] if only.is_splice() => variables::items_of(b, only),
        ref operands => CallArguments::Listed(operands.iter().map(|operand| b.read(*operand)).collect()),
    }
}

pub fn call_verb(b: &mut Builder) {
    let instruction = b.instruction();
    let this = operators::guarded(b, instruction.a, instruction.seen_a.get(), types::OBJ);
    let call = Call { this, arguments: arguments(b) };
    let facts = b.verb().call(b.frame().at);
    let Some((facts, selector)) = facts.and_then(|facts| Some((facts, facts.selector_address?))) else {
        let name = b.read(instruction.b);
        let name = b.guard(name, types::STR, b.failure_exit());
        let found = b.emit(Op::Helper(Helper::FindNamedVerb), &[name, this]);
        return dispatch(b, &call, found, &CallFacts::default());
    };
    if let Some(target) = certain_target(b, this, facts) {
        return call_target(b, &call, target);
    }
    let found = if b.types(this) == types::OBJ {
        let object = properties::object_or_nothing(b, this);
        b.emit(Op::FindVerb { selector: Address(selector) }, &[this, object])
    } else {
        let selector = b.address(selector);
        b.emit(Op::Helper(Helper::FindVerb), &[selector, this])
    };
    dispatch(b, &call, found, facts);
}

/// The verb that the receiver finds, if it is a constant or has always been of one class, which is then checked.
fn certain_target<'a>(b: &mut Builder, this: Node, facts: &'a CallFacts) -> Option<&'a Target> {
    if let Some(object) = b.object_facts(this) {
        let target = facts.targets.iter().find(|target| target.class == Some(object.class))?;
        b.assume(object.assumption);
        return Some(target);
    }
    let [target @ Target { class: Some(class), .. }] = &facts.targets[..] else { return None };
    if !facts.has_one_class
        || !matches!(b.types(this), types::OBJ | types::ANON)
        || !b.is_plain()
        || b.request.everything
    {
        return None;
    }
    let object = properties::valid_object(b, this, b.failure_exit());
    let actual = b.emit(Op::Load(Field::VerbClass), &[object]);
    let expected = b.address(*class as usize);
    b.checked(Condition::Equal, actual, expected, b.exit(ExitReason::Type));
    Some(target)
}

pub fn pass(b: &mut Builder) {
    if b.verb().builtin(b.frame().at).is_some_and(|builtin| builtin.is_protected) {
        return builtins::call(b);
    }
    let call = Call { this: b.frame().this(), arguments: arguments(b) };
    let current = match b.frame().callee {
        Some(callee) => b.address(callee.address),
        None => {
            let frame = b.floating(Op::Frame(0));
            b.emit(Op::Load(Field::Callee), &[frame])
        }
    };
    let facts = b.verb().call(b.frame().at);
    let may_check = b.frame().callee.is_some() || !b.has_seen(history::MIXED_TYPES);
    if let Some((from, target)) =
        facts.and_then(|facts| facts.passes_from.zip(facts.targets.first())).filter(|_| may_check)
    {
        let from = b.address(from);
        b.checked(Condition::Equal, current, from, b.exit(ExitReason::SlowPath));
        return call_target(b, &call, target);
    }
    let found = b.emit(Op::Helper(Helper::FindPass), &[current]);
    dispatch(b, &call, found, &CallFacts::default());
}

/// Tests what a look-up has `found` against the verbs that are to be inlined, and calls any other.
fn dispatch(b: &mut Builder, call: &Call, found: Node, facts: &CallFacts) {
    let next = b.frame().at + 1;
    let mut inlined: Vec<&Target> = facts.targets.iter().filter(|target| target.inlined.is_some()).collect();
    let needs_no_call =
        facts.is_complete && inlined.len() == facts.targets.len() && b.is_plain() && !b.request.everything;
    let last = inlined.pop_if(|_| needs_no_call);
    for target in inlined {
        let address = b.address(target.callee.address);
        let is_this_one = b.compare(Condition::Equal, found, address);
        failures::divert(b, is_this_one, |b| {
            call_target(b, call, target);
            control::go_to(b, next);
        });
    }
    if let Some(target) = last {
        let address = b.address(target.callee.address);
        b.checked(Condition::Equal, found, address, b.exit(ExitReason::Type));
        return call_target(b, call, target);
    }
    // A failed `pass()` raises its error as a built-in does.
    let recovery = failures::recovery(b).filter(|_| b.instruction().op == Opcode::CallVerb);
    let callee = match recovery {
        Some(recovery) => {
            let is_error = b.compare_with(Condition::Below, found, Found::FIRST_ADDRESS as i64);
            failures::divert(b, is_error, |b| failures::recover_if_listed(b, recovery, found));
            b.pinned(found)
        }
        None => b.checked_with(Condition::NotBelow, found, Found::FIRST_ADDRESS as i64, b.failure_exit()),
    };
    let callee = frames::unknown_callee(b, callee);
    call_directly(b, call, callee);
}

fn call_target(b: &mut Builder, call: &Call, target: &Target) {
    if !b.is_live() {
        return;
    }
    b.assume(target.assumption);
    match target.inlined {
        Some(verb) => inline(b, call, target, verb),
        None => {
            let callee = frames::known_callee(b, target.callee);
            call_directly(b, call, callee);
        }
    }
}

fn note_call_depth(b: &mut Builder) {
    b.deepest_caller = b.deepest_caller.max(Some(b.state.frames.len() as u32 - 1));
}

fn call_directly(b: &mut Builder, call: &Call, callee: CalleeWords) {
    if b.has_seen(history::LENDS) {
        return b.leave(b.routine_exit(ExitReason::Interpreted));
    }
    note_call_depth(b);
    let player = frames::callee_player(b);
    let offset = frames::callee_offset(b, &call.arguments);
    frames::write_frames(b);
    frames::write_header(b, b.state.frames.len() - 1, offset, callee, [call.this, player], &call.arguments);
    b.use_ticks(0);
    b.pay_ticks();
    let result = failures::call(b, Op::Call(offset), &[callee[1]], offset);
    b.state.needs_poll = true;
    b.complete(result, &[]);
}

fn inline(b: &mut Builder, call: &Call, target: &Target, verb: usize) {
    note_call_depth(b);
    let mut registers = vec![b.int(0); FIRST_VARIABLE];
    registers[..=PROGRAMMER].copy_from_slice(&[
        call.this,
        frames::callee_player(b),
        b.floating(Op::object(target.callee.owner)),
    ]);
    b.use_ticks(0);
    frames::meter(b, Some(target.callee));
    let depth = b.state.frames.len();
    let callee = FrameState {
        verb,
        offset: frames::callee_offset(b, &call.arguments),
        at: 0,
        registers,
        arguments: call.arguments.clone(),
        callee: Some(target.callee),
        has_header: false,
        call_origin: Some(b.origin()),
    };
    let before = b.state.clone();
    b.state.frames.push(callee);
    super::translate_verb(b);
    let returns = b.verbs_in_progress.pop().expect("it was begun").returns;
    b.state = before;
    let result = b.take_up(returns);
    debug_assert_eq!(b.state.frames.len(), depth);
    b.complete(result, &[]);
}
