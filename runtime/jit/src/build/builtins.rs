//! Calls of built-ins: with no call at all, by a function for constant arguments, directly, or through the VM.

use stampede_value::{NOTHING, Value};
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::{Intrinsic, Operand};
use stampede_vm::tier::{BuiltinFacts, ExitReason, history};
use stampede_vm::{ArgType, Reach};

use super::builder::Builder;
use super::state::{CallArguments, PROGRAMMER};
use super::{calls, control, edits, failures, frames, list_builtins, operators, properties, variables};
use crate::hir::helpers::Helper;
use crate::hir::types::{self, TypeSet};
use crate::hir::{Address, Condition, Field, FloatOp, IntOp, Node, Op, effects};

fn facts<'a>(b: &Builder<'a>) -> &'a BuiltinFacts {
    b.verb().builtin(b.frame().at).expect("the instruction calls a built-in")
}

pub fn call(b: &mut Builder) {
    let arguments = calls::arguments(b);
    call_with(b, arguments);
}

fn accepted_types(expected: ArgType) -> TypeSet {
    match expected {
        ArgType::Any => types::ANY,
        ArgType::Number => types::INT | types::FLOAT,
        ArgType::Only(only) => types::of_tag(only as u64),
    }
}

/// The arguments, guarded so that the built-in is sure to accept them. None if they have not always been so.
fn accepted_arguments(
    b: &mut Builder,
    facts: &BuiltinFacts,
    arguments: &CallArguments,
) -> Option<CallArguments> {
    let CallArguments::Listed(values) = arguments else {
        return (facts.min_args == 0 && facts.max_args.is_none() && facts.types.is_empty())
            .then(|| arguments.clone());
    };
    let wanted =
        |position: usize| facts.types.get(position).map_or(types::ANY, |expected| accepted_types(*expected));
    let may_guard = !b.has_seen(history::MIXED_TYPES);
    let can_fit = |(position, value): (usize, &Node)| {
        types::within(b.types(*value), wanted(position))
            || may_guard && b.types(*value) & wanted(position) != 0
    };
    let fits = (facts.min_args..=facts.max_args.unwrap_or(usize::MAX)).contains(&values.len())
        && values.iter().enumerate().all(can_fit);
    let wrong = b.exit(ExitReason::SlowPath);
    fits.then(|| {
        CallArguments::Listed(
            values
                .iter()
                .enumerate()
                .map(|(position, value)| b.guard(*value, wanted(position), wrong))
                .collect(),
        )
    })
}

fn call_with(b: &mut Builder, arguments: CallArguments) {
    let facts = facts(b);
    if facts.name == "set_task_perms" && !facts.is_protected {
        return set_task_perms(b, &arguments);
    }
    let accepted = (!facts.is_protected && facts.reach == Reach::Frameless)
        .then(|| accepted_arguments(b, facts, &arguments))
        .flatten();
    if let Some(CallArguments::Listed(values)) = &accepted
        && let Some(result) = specialized(b, facts.name, values)
    {
        return b.complete(result, &[]);
    }
    if let Some(CallArguments::Listed(values)) = &accepted
        && facts.name == "strsub"
        && b.is_plain()
    {
        skip_needless_strsub(b, values);
    }
    let late_ticks = b.instruction().late_ticks.into();
    let callee_offset = b.frame().offset + b.verb().frame_size;
    // A sample that falls in a built-in is taken as it returns, which needs the frames.
    let result = if let Some((accepted, entry)) =
        accepted.zip(facts.direct).filter(|_| !b.request.settings.is_metered)
    {
        let (arguments, operands) = accepted.operands();
        let op =
            Op::DirectBuiltin { name: facts.name, entry: Address(entry), result: facts.result, arguments };
        b.use_ticks(late_ticks);
        failures::call(b, op, &[&[b.frame().programmer()], operands].concat(), callee_offset)
    } else {
        let (arguments, operands) = arguments.operands();
        let (reach, result) = if facts.is_protected {
            (facts.reach.max(Reach::World), types::ANY)
        } else {
            (facts.reach, facts.result)
        };
        let op = Op::Builtin { name: facts.name, id: b.instruction().aux, reach, result, arguments };
        // The task could run out of ticks between the verbs that it calls and the assignment.
        if effects::spends_ticks(op) && late_ticks > 0 {
            return b.leave(b.routine_exit(ExitReason::Interpreted));
        }
        let frame = b.floating(Op::Frame(b.frame().offset));
        frames::write_frames(b);
        b.use_ticks(late_ticks);
        b.pay_ticks();
        let result = failures::call(b, op, &[&[frame], operands].concat(), callee_offset);
        b.state.needs_poll |= effects::spends_ticks(op);
        if reach == Reach::Header {
            b.frame_mut().registers[PROGRAMMER] = b.emit(Op::Load(Field::Programmer), &[frame]);
        }
        result
    };
    b.complete(result, &[]);
}

fn set_task_perms(b: &mut Builder, arguments: &CallArguments) {
    let count = variables::count_of(b, arguments);
    b.checked_with(Condition::Equal, count, 1, b.failure_exit());
    let first = b.int(0);
    let first = b.pinned(first);
    let who = variables::item_of(b, arguments, first);
    let who = b.guard(who, types::OBJ, b.failure_exit());
    let programmer = b.frame().programmer();
    let is_self = b.compare(Condition::Equal, who, programmer);
    let is_wizard = properties::is_wizard(b, programmer);
    let is_allowed = b.compute(IntOp::Or, is_self, is_wizard);
    b.check(is_allowed, true, b.failure_exit());
    b.emit(Op::StoreWord(b.frame().offset + offsets::FRAME_PROGRAMMER as u32), &[who]);
    b.frame_mut().registers[PROGRAMMER] = who;
    let zero = b.int(0);
    b.complete(zero, &[]);
}

fn find(b: &mut Builder, text: Node, sought: Node, case_flag: Option<&Node>) -> Node {
    let case_matters = match case_flag {
        Some(flag) => b.emit(Op::Truth, &[*flag]),
        None => b.int(0),
    };
    let Some(byte) = b.cursor().only_byte(sought) else {
        return b.emit(Op::Helper(Helper::FindText), &[text, sought, case_matters]);
    };
    let (none, case_bit) = (b.int(0), b.cursor().case_bit(byte));
    let ignored = b.emit(Op::Select, &[case_matters, none, case_bit]);
    let other_case = b.compute(IntOp::Xor, byte, ignored);
    b.emit(Op::Helper(Helper::FindByte), &[text, byte, other_case])
}

/// Most calls of `strsub()` find nothing to replace, and give their text back.
fn skip_needless_strsub(b: &mut Builder, arguments: &[Node]) {
    let (text, next) = (arguments[0], b.frame().at + 1);
    let length = b.emit(Op::Length, &[text]);
    b.checked_with(Condition::LessOrEqual, length, b.request.settings.string_length as i64, b.failure_exit());
    let position = find(b, text, arguments[1], arguments.get(3));
    let is_absent = b.compare_with(Condition::Equal, position, 0);
    failures::divert(b, is_absent, |b| {
        b.complete(text, &[]);
        control::go_to(b, next);
    });
}

/// For arguments that the built-in accepts.
fn specialized(b: &mut Builder, name: &str, arguments: &[Node]) -> Option<Node> {
    Some(match (name, arguments) {
        ("task_perms", []) => b.frame().programmer(),
        ("tostr", [_, ..]) if b.is_plain() && arguments.iter().all(|it| b.types(*it) == types::STR) => {
            let length = b.cursor().total(Op::Length, arguments);
            edits::join(b, length, arguments)
        }
        ("index", &[text, sought, ref flags @ ..]) if flags.len() <= 1 => {
            find(b, text, sought, flags.first())
        }
        ("maphaskey", &[map, key]) if types::within(b.types(key), types::STR | types::WORD) => {
            let place = operators::map_place(b, map, key);
            b.compare_with(Condition::NotEqual, place, 0)
        }
        _ => return None,
    })
}

fn caller_perms(b: &mut Builder) -> Node {
    if let Some(caller) = b.state.frames.iter().rev().nth(1) {
        return caller.programmer();
    }
    let frame = b.floating(Op::Frame(0));
    let caller = b.emit(Op::Load(Field::Caller), &[frame]);
    let of_caller = |b: &mut Builder| {
        let caller = b.pinned(caller);
        b.emit(Op::Load(Field::CallersProgrammer), &[caller])
    };
    b.either(caller, of_caller, |b| b.floating(Op::object(NOTHING)))
}

fn extreme(b: &mut Builder, is_max: bool) -> Option<Node> {
    let [first, second] = operators::alike_pair(b);
    let kind = b.types(first);
    let third = (b.instruction().c != Operand::NONE).then(|| b.read(b.instruction().c));
    let fits = third.is_none_or(|third| b.types(third) == kind || b.is_plain());
    if !matches!(kind, types::INT | types::FLOAT) || b.types(second) != kind || !fits {
        return None;
    }
    let third = third.map(|third| b.guard(third, kind, b.failure_exit()));
    Some([second].into_iter().chain(third).fold(first, |best, other| {
        if kind == types::INT {
            return b.compute(if is_max { IntOp::Max } else { IntOp::Min }, best, other);
        }
        let wins = b.emit(
            Op::FloatCompare(if is_max { Condition::Greater } else { Condition::Less }),
            &[other, best],
        );
        b.emit(Op::Select, &[wins, other, best])
    }))
}

fn check_float(b: &mut Builder, condition: Condition, number: Node, bound: f64) {
    let bound = b.floating(Op::scalar(Value::Float(bound)));
    let holds = b.emit(Op::FloatCompare(condition), &[number, bound]);
    b.check(holds, true, b.exit(ExitReason::Arithmetic));
}

fn of_one_value(b: &mut Builder, intrinsic: Intrinsic) -> Option<Node> {
    let instruction = b.instruction();
    let guess = match intrinsic {
        Intrinsic::Length => types::LIST,
        Intrinsic::Valid => types::OBJ,
        Intrinsic::Sqrt => types::FLOAT,
        _ => types::INT,
    };
    let value = operators::guarded(b, instruction.a, instruction.seen_a.get(), guess);
    let has_failed = b.has_seen(history::FAILED);
    Some(match (intrinsic, b.expected(value, instruction.seen_a.get(), guess)) {
        (Intrinsic::Length, types::MAP) => b.emit(Op::Helper(Helper::MapLength), &[value]),
        (Intrinsic::Length, kinds) if types::within(kinds, types::SEQUENCE) => {
            let sequence = b.expect(value, kinds);
            b.emit(Op::Length, &[sequence])
        }
        (Intrinsic::Valid, types::OBJ) => {
            let object = properties::object_or_nothing(b, value);
            b.compare_with(Condition::NotEqual, object, 0)
        }
        (Intrinsic::ToInt, types::INT | types::OBJ) => b.emit(Op::Retag(types::INT), &[value]),
        (Intrinsic::ToInt, types::FLOAT) if !has_failed => {
            let size = b.emit(Op::Float(FloatOp::Abs), &[value]);
            check_float(b, Condition::Less, size, i64::MAX as f64);
            b.emit(Op::ToInt, &[value])
        }
        (Intrinsic::ToFloat, types::INT) => b.emit(Op::ToFloat, &[value]),
        (Intrinsic::ToFloat, types::FLOAT) => value,
        (Intrinsic::Abs, types::FLOAT) => b.emit(Op::Float(FloatOp::Abs), &[value]),
        (Intrinsic::Abs, types::INT) => {
            let negated = b.compute_with(IntOp::Multiply, value, -1);
            b.compute(IntOp::Max, value, negated)
        }
        (Intrinsic::Sqrt, types::FLOAT) if !has_failed => {
            check_float(b, Condition::GreaterOrEqual, value, 0.0);
            b.emit(Op::Float(FloatOp::Sqrt), &[value])
        }
        _ => return None,
    })
}

pub fn intrinsic(b: &mut Builder) {
    let instruction = b.instruction();
    let intrinsic = instruction.intrinsic.expect("the instruction names one");
    let result = match intrinsic {
        _ if facts(b).is_protected => None,
        Intrinsic::ArgCount => return variables::argument_count(b),
        Intrinsic::TypeOf => {
            let value = b.read(instruction.a);
            Some(b.emit(Op::TypeCode, &[value]))
        }
        Intrinsic::CallerPerms => Some(caller_perms(b)),
        Intrinsic::TicksLeft => {
            let count = b.emit(Op::Ticks, &[]);
            let used = b.state.unpaid_ticks + i64::from(instruction.ticks - instruction.late_ticks);
            Some(b.compute_with(IntOp::Add, count, -used))
        }
        Intrinsic::Min | Intrinsic::Max => extreme(b, intrinsic == Intrinsic::Max),
        _ if intrinsic.edits() => return list_builtins::call(b, intrinsic),
        _ => of_one_value(b, intrinsic),
    };
    if let Some(result) = result {
        return b.complete(result, &[]);
    }
    let operands = match intrinsic {
        Intrinsic::ArgCount => vec![variables::argument_list(b, &b.frame().arguments.clone())],
        _ => b.read_plain_operands(instruction),
    };
    call_with(b, CallArguments::Listed(operands.into()));
}
