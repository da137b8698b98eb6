//! Arithmetic, tests and subscripts.

use stampede_value::Error;
use stampede_vm::abi::operators::Edit;
use stampede_vm::bytecode::{Opcode, order};
use stampede_vm::tier::{ExitReason, history};

use super::builder::Builder;
use super::{control, edits, failures};
use crate::hir::helpers::Helper;
use crate::hir::types::{self, TypeSet};
use crate::hir::{Condition, FloatOp, IntOp, Lender, Node, Op};

/// From here on, a floored remainder can overflow on the old servers.
const HUGE_DIVISOR: i64 = 1 << 62;

/// The instruction as a call of the function that gives its meaning.
pub fn generic(b: &mut Builder, x: Node, y: Option<Node>, detail: i64) -> Node {
    let op = if b.instruction().op == Opcode::JumpIfOrder { Opcode::Order } else { b.instruction().op };
    let operands = [x, y.unwrap_or_else(|| b.int(0)), b.int(detail)];
    failures::attempt(b, Op::Helper(Helper::Operator(op)), &operands)
}

/// Operands `a` and `b`, each guarded if it is expected to have one type. `guesses` are for want of feedback.
pub fn guarded_pair(b: &mut Builder, guesses: [TypeSet; 2]) -> [Node; 2] {
    let instruction = b.instruction();
    let x = guarded(b, instruction.a, instruction.seen_a.get(), guesses[0]);
    [x, guarded(b, instruction.b, instruction.seen_b.get(), guesses[1])]
}

pub fn guarded(
    b: &mut Builder,
    operand: stampede_vm::bytecode::Operand,
    seen: TypeSet,
    guess: TypeSet,
) -> Node {
    let value = b.read(operand);
    let expected = b.expected(value, seen, guess);
    if expected.is_power_of_two() { b.expect(value, expected) } else { value }
}

/// The same, for operands that are likely to be alike.
pub fn alike_pair(b: &mut Builder) -> [Node; 2] {
    let known = [b.instruction().a, b.instruction().b].map(|operand| {
        let value = b.read(operand);
        b.types(value)
    });
    let guess = known.into_iter().find(|types| types.is_power_of_two()).unwrap_or(types::INT);
    guarded_pair(b, [guess; 2])
}

fn division(b: &mut Builder, op: Opcode, dividend: Node, divisor: Node) -> Node {
    let unusual = b.exit(ExitReason::Arithmetic);
    let mut divisor = b.checked_with(Condition::Greater, divisor, 0, unusual);
    let op = match op {
        Opcode::Divide => IntOp::Divide,
        _ if !b.request.settings.floors_modulus => IntOp::Remainder,
        _ => {
            divisor = b.checked_with(Condition::Less, divisor, HUGE_DIVISOR, unusual);
            IntOp::FlooredRemainder
        }
    };
    b.compute(op, dividend, divisor)
}

pub fn arithmetic(b: &mut Builder) {
    use Opcode::{Add, Divide, Modulo, Multiply, Subtract};
    let op = b.instruction().op;
    let [x, y] = alike_pair(b);
    let has_failed = b.has_seen(history::FAILED);
    let is_safe_divisor = b.function.word(y).is_some_and(|divisor| (1..HUGE_DIVISOR).contains(&divisor));
    let result = match (op, b.types(x), b.types(y)) {
        (Add, types::INT, types::INT) => b.compute(IntOp::Add, x, y),
        (Subtract, types::INT, types::INT) => b.compute(IntOp::Subtract, x, y),
        (Multiply, types::INT, types::INT) => b.compute(IntOp::Multiply, x, y),
        (Divide | Modulo, types::INT, types::INT) if is_safe_divisor || !has_failed => division(b, op, x, y),
        (Add | Subtract | Multiply | Divide, types::FLOAT, types::FLOAT) if !has_failed => {
            let op = match op {
                Add => FloatOp::Add,
                Subtract => FloatOp::Subtract,
                Multiply => FloatOp::Multiply,
                _ => FloatOp::Divide,
            };
            let result = b.emit(Op::Float(op), &[x, y]);
            b.emit_with_exit(Op::CheckFinite, &[result], b.exit(ExitReason::Arithmetic));
            result
        }
        (Add, types::STR, types::STR) => return edits::concatenate(b, x, y),
        (Add, ..) => return edits::generic(b, Edit::Add, &[x, y]),
        _ => generic(b, x, Some(y), 0),
    };
    b.complete(result, &[]);
}

pub fn bitwise(b: &mut Builder) {
    let [x, y] = guarded_pair(b, [types::INT; 2]);
    let op = match b.instruction().op {
        Opcode::BitAnd => IntOp::And,
        Opcode::BitOr => IntOp::Or,
        Opcode::BitXor => IntOp::Xor,
        Opcode::ShiftLeft => IntOp::ShiftLeft,
        _ => IntOp::ShiftRight,
    };
    let is_shift = matches!(op, IntOp::ShiftLeft | IntOp::ShiftRight);
    let result =
        if (b.types(x), b.types(y)) != (types::INT, types::INT) || is_shift && b.has_seen(history::FAILED) {
            generic(b, x, Some(y), 0)
        } else {
            let y = if is_shift {
                b.checked_with(Condition::Below, y, i64::BITS.into(), b.exit(ExitReason::Arithmetic))
            } else {
                y
            };
            b.compute(op, x, y)
        };
    b.complete(result, &[]);
}

pub fn unary(b: &mut Builder) {
    let instruction = b.instruction();
    let x = guarded(b, instruction.a, instruction.seen_a.get(), types::INT);
    let result = match (instruction.op, b.types(x)) {
        (Opcode::Complement, types::INT) => b.compute_with(IntOp::Xor, x, -1),
        (Opcode::Negate, types::INT) => b.compute_with(IntOp::Multiply, x, -1),
        (Opcode::Negate, types::FLOAT) => b.emit(Op::Float(FloatOp::Negate), &[x]),
        _ => generic(b, x, None, 0),
    };
    b.complete(result, &[]);
}

fn ordered(b: &mut Builder) -> Node {
    let accepted = b.instruction().detail;
    let condition = match accepted {
        order::LESS => Condition::Less,
        order::GREATER => Condition::Greater,
        bits if bits & order::LESS != 0 => Condition::LessOrEqual,
        _ => Condition::GreaterOrEqual,
    };
    let [x, y] = alike_pair(b);
    match (b.types(x), b.types(y)) {
        (types::INT, types::INT) | (types::OBJ, types::OBJ) => b.compare(condition, x, y),
        (types::FLOAT, types::FLOAT) => b.emit(Op::FloatCompare(condition), &[x, y]),
        (types::STR, types::STR) => {
            let ordering = b.emit(Op::Helper(Helper::CompareTexts), &[x, y]);
            b.compare_with(condition, ordering, 0)
        }
        _ => generic(b, x, Some(y), accepted.into()),
    }
}

pub fn test(b: &mut Builder) {
    let instruction = b.instruction();
    let truth = match instruction.op {
        Opcode::Not | Opcode::JumpIf => {
            let value = guarded(b, instruction.a, instruction.seen_a.get(), types::INT);
            b.emit(Op::Truth, &[value])
        }
        Opcode::Equal | Opcode::JumpIfEqual => {
            let operands = alike_pair(b);
            b.emit(Op::Equal, &operands)
        }
        _ => ordered(b),
    };
    if instruction.is_branch() {
        return control::branch(b, truth, instruction.when, |b| b.complete_without_result(&[]));
    }
    let is_negated = instruction.op != Opcode::Order && !instruction.when;
    let result = if is_negated { b.compare_with(Condition::Equal, truth, 0) } else { truth };
    b.complete(result, &[]);
}

pub fn position(b: &mut Builder) {
    let [wanted, collection] = guarded_pair(b, [types::ANY, types::LIST]);
    let result = match b.types(collection) {
        types::LIST => b.emit(Op::Helper(Helper::Position), &[collection, wanted]),
        _ => generic(b, wanted, Some(collection), 0),
    };
    b.complete(result, &[]);
}

pub fn item_at(b: &mut Builder, sequence: Node, kind: TypeSet, offset: Node) -> Node {
    if kind == types::LIST {
        return b.emit(Op::Item, &[sequence, offset]);
    }
    let byte = b.emit(Op::Byte, &[sequence, offset]);
    b.emit(Op::ByteText, &[byte])
}

/// Turns a MOO index into an offset inside the sequence.
pub fn checked_offset(b: &mut Builder, sequence: Node, index: Node) -> Node {
    let offset = b.compute_with(IntOp::Add, index, -1);
    let length = b.emit(Op::Length, &[sequence]);
    failures::require(b, Condition::Below, offset, length, Error::Range)
}

/// Where the map has the key's item, or 0.
pub fn map_place(b: &mut Builder, map: Node, key: Node) -> Node {
    let helper = if b.types(key) == types::STR { Helper::MapItemForText } else { Helper::MapItem };
    b.emit(Op::Helper(helper), &[map, key])
}

pub fn index(b: &mut Builder) {
    let instruction = b.instruction();
    let [base, key] = guarded_pair(b, [types::LIST, types::INT]);
    let item = match (b.types(base), b.types(key)) {
        (kind @ (types::LIST | types::STR), types::INT) if kind == types::LIST || !instruction.when => {
            let offset = checked_offset(b, base, key);
            item_at(b, base, kind, offset)
        }
        (types::MAP, keys) if keys & (types::LIST | types::MAP) == 0 || b.is_plain() => {
            let place = map_place(b, base, key);
            let nowhere = b.int(0);
            let place = failures::require(b, Condition::NotEqual, place, nowhere, Error::Range);
            b.emit(Op::LoadValue { offset: 0, types: types::ANY, lender: Lender::Container }, &[place, base])
        }
        _ => generic(b, base, Some(key), instruction.when.into()),
    };
    let item = b.speculate(item, instruction.seen_result.get());
    b.complete(item, &[]);
}

/// `^` and `$`
pub fn end(b: &mut Builder) {
    let instruction = b.instruction();
    let collection = b.read(instruction.a);
    let expected = b.expected(collection, instruction.seen_a.get(), types::LIST);
    let result = if types::within(expected, types::SEQUENCE) {
        let sequence = b.expect(collection, expected);
        b.emit(if instruction.op == Opcode::Last { Op::Length } else { Op::Truth }, &[sequence])
    } else {
        generic(b, collection, None, 0)
    };
    b.complete(result, &[]);
}
