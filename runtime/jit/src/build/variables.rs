//! Variables, arguments and scattering assignment.

use stampede_lang::ast::Predefined;
use stampede_value::{Error, Value};
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::{Need, Operand, type_constant};
use stampede_vm::tier::ExitReason;

use super::builder::Builder;
use super::state::{CallArguments, register_at};
use super::{control, edits, failures};
use crate::hir::helpers::Helper;
use crate::hir::{Condition, Field, IntOp, Lender, Node, Op, types};

/// Each takes a branch.
const MOST_OPTIONAL_TARGETS: usize = 24;

pub fn enter(b: &mut Builder) {
    let unbound = b.floating(Op::scalar(Value::Unbound));
    let count = register_at(b.instruction().aux);
    b.use_ticks(0);
    b.frame_mut().registers.resize(count, unbound);
    b.frame_mut().at += 1;
}

pub fn copy(b: &mut Builder) {
    let value = b.read(b.instruction().a);
    b.complete(value, &[]);
}

pub fn load(b: &mut Builder) {
    let variable = b.instruction().a;
    if let Some(recovery) = failures::recovery_from(b, Error::VarNf) {
        let value = b.read(variable);
        let is_unbound = b.emit(Op::HasType(types::UNBOUND), &[value]);
        failures::divert(b, is_unbound, |b| failures::recover_from(b, recovery, Error::VarNf));
    }
    let value = b.read(variable);
    let value = b.guard(value, types::ANY & !types::UNBOUND, b.failure_exit());
    b.complete(value, &[]);
}

fn load_from_callers(b: &mut Builder, place: Node, offset: i32, types: types::TypeSet) -> Node {
    b.emit(Op::LoadValue { offset, types, lender: Lender::Callers }, &[place])
}

pub fn predefined(b: &mut Builder) {
    let variable = Predefined::ALL[b.instruction().aux as usize];
    let outermost = b.floating(Op::Frame(0));
    let value = match (variable, b.state.frames.iter().rev().nth(1).map(|caller| caller.this())) {
        (Predefined::This, _) => b.frame().this(),
        (Predefined::Player, _) => b.frame().player(),
        (Predefined::Args, _) => argument_list(b, &b.frame().arguments.clone()),
        (Predefined::Verb, _) => match b.frame().callee {
            Some(callee) => b.floating(Op::Constant(callee.verb_variable)),
            None => {
                let callee = b.emit(Op::Load(Field::Callee), &[outermost]);
                load_from_callers(b, callee, offsets::CALLEE_VERB_VARIABLE, types::STR)
            }
        },
        (Predefined::Caller, Some(callers_this)) => callers_this,
        (Predefined::Caller, None) => {
            const { assert!(offsets::FRAME_THIS == 0) };
            let caller = b.emit(Op::Load(Field::Caller), &[outermost]);
            let place = b.either(
                caller,
                |b| b.pinned(caller),
                |b| b.emit(Op::Helper(Helper::FirstCaller), &[outermost]),
            );
            let value = load_from_callers(b, place, 0, types::ANY);
            b.speculate(value, b.instruction().seen_result.get())
        }
        _ if let Some(constant) = type_constant(variable) => b.floating(Op::scalar(constant)),
        _ => inherited(b, variable),
    };
    b.complete(value, &[]);
}

/// `argstr` or one of its kin, as the nearest caller that assigns it has it.
fn inherited(b: &mut Builder, variable: Predefined) -> Node {
    let assigned = b.state.frames.iter().rev().skip(1).find_map(|caller| {
        let (_, home) = b.request.verbs[caller.verb].inherited.iter().find(|(it, _)| *it == variable)?;
        Some(caller.registers[home.index()])
    });
    assigned.unwrap_or_else(|| {
        let operands = [b.floating(Op::Frame(0)), b.int(variable as i64)];
        let place = b.emit(Op::Helper(Helper::Inherited), &operands);
        load_from_callers(b, place, 0, types::ANY)
    })
}

pub fn argument_list(b: &mut Builder, arguments: &CallArguments) -> Node {
    match arguments {
        CallArguments::Listed(values) => edits::new_list(b, values),
        CallArguments::Spread(list) => *list,
        CallArguments::Outermost => {
            let frame = b.floating(Op::Frame(0));
            b.emit(Op::Helper(Helper::ArgumentList), &[frame])
        }
    }
}

/// The items of a list operand, or of the arguments.
pub fn items_of(b: &mut Builder, operand: Operand) -> CallArguments {
    if operand.is_special() {
        return b.frame().arguments.clone();
    }
    let list = b.read(operand);
    let list = b.guard(list, types::LIST, b.failure_exit());
    CallArguments::items_of(&b.function, list)
}

pub fn count_of(b: &mut Builder, items: &CallArguments) -> Node {
    match items {
        CallArguments::Listed(values) => b.int(values.len() as i64),
        CallArguments::Spread(list) => b.emit(Op::Length, &[*list]),
        CallArguments::Outermost => {
            let frame = b.floating(Op::Frame(0));
            b.emit(Op::Load(Field::ArgumentCount), &[frame])
        }
    }
}

/// `offset` must be the result of a check, or pinned, unless it and the items are both known.
pub fn item_of(b: &mut Builder, items: &CallArguments, offset: Node) -> Node {
    match (items, b.function.word(b.function.root(offset))) {
        (CallArguments::Listed(values), Some(known)) if let Some(value) = values.get(known as usize) => {
            *value
        }
        (CallArguments::Listed(_), _) if b.state.frames.len() == 1 && *items == b.frame().arguments => {
            b.emit(Op::ArgumentAt, &[offset])
        }
        (CallArguments::Outermost, _) => b.emit(Op::ArgumentAt, &[offset]),
        _ => {
            let list = argument_list(b, items);
            b.emit(Op::Item, &[list, offset])
        }
    }
}

pub fn argument(b: &mut Builder) {
    let instruction = b.instruction();
    let arguments = b.frame().arguments.clone();
    let index = b.read(instruction.b);
    let index = b.guard(index, types::INT, b.failure_exit());
    let offset = b.compute_with(IntOp::Add, index, -1);
    let count = count_of(b, &arguments);
    let offset = failures::require(b, Condition::Below, offset, count, Error::Range);
    let value = item_of(b, &arguments, offset);
    let value = b.speculate(value, instruction.seen_result.get());
    b.complete(value, &[]);
}

pub fn argument_count(b: &mut Builder) {
    let count = count_of(b, &b.frame().arguments.clone());
    b.complete(count, &[]);
}

pub fn jump_if_longer(b: &mut Builder) {
    let items = items_of(b, b.instruction().a);
    let count = count_of(b, &items);
    let is_longer = b.compare_with(Condition::Greater, count, b.instruction().aux.into());
    control::branch(b, is_longer, true, |b| b.complete_without_result(&[]));
}

fn rest_of(b: &mut Builder, items: &CallArguments, offset: Node, length: Node) -> Node {
    match (items, b.function.word(offset), b.function.word(length)) {
        (CallArguments::Listed(values), Some(offset), Some(length)) => {
            edits::new_list(b, values.get(offset as usize..(offset + length) as usize).unwrap_or_default())
        }
        (CallArguments::Outermost, ..) => {
            let frame = b.floating(Op::Frame(0));
            b.emit(Op::Helper(Helper::SomeArguments), &[frame, offset, length])
        }
        _ => {
            let list = argument_list(b, items);
            b.emit(Op::Helper(Helper::Sublist), &[list, offset, length])
        }
    }
}

pub fn scatter(b: &mut Builder) {
    let instruction = b.instruction();
    let plan = &b.verb().scatters[instruction.aux as usize];
    if plan.optional > MOST_OPTIONAL_TARGETS {
        return b.leave(b.routine_exit(ExitReason::TooLarge));
    }
    let items = items_of(b, instruction.a);
    let count = count_of(b, &items);
    let spare = b.compute_with(IntOp::Add, count, -(plan.required as i64));
    let wrong = b.bounds_exit();
    b.checked_with(
        Condition::Below,
        spare,
        if plan.has_rest { i64::MAX } else { plan.optional as i64 + 1 },
        wrong,
    );
    let beyond_optional = b.compute_with(IntOp::Add, spare, -(plan.optional as i64));
    let rest_length = b.compute_with(IntOp::Max, beyond_optional, 0);

    // Every guard comes before the first assignment, so an optional target is given its old value if it has no item.
    let mut assignments: Vec<(Operand, Node)> = Vec::new();
    let (mut offset, mut optional_before) = (b.int(0), 0);
    for (&(target, need), seen) in plan.targets.iter().zip(&plan.seen) {
        let fetch = |b: &mut Builder| {
            let pinned = b.pinned(offset);
            let item = item_of(b, &items, pinned);
            b.speculate(item, seen.get())
        };
        let (value, used) = match need {
            Need::Required => (fetch(b), b.int(1)),
            Need::Rest => (rest_of(b, &items, offset, rest_length), rest_length),
            Need::Optional => {
                let is_given = b.compare_with(Condition::Greater, spare, optional_before);
                optional_before += 1;
                let earlier =
                    assignments.iter().rfind(|(known, _)| *known == target).map(|(_, value)| *value);
                (b.either(is_given, fetch, |b| earlier.unwrap_or_else(|| b.read(target))), is_given)
            }
        };
        assignments.push((target, value));
        offset = b.compute(IntOp::Add, offset, used);
    }
    assignments.into_iter().for_each(|(target, value)| b.assign(target, value));
    b.complete_without_result(&[]);
}
