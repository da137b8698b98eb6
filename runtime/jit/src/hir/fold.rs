//! Simplifying one operation, by its operands' types and what they were made from.

use stampede_value::{Value, layout};
use stampede_vm::Limits;

use super::function::{Block, Exit, Function, Node};
use super::helpers::Helper;
use super::op::{Condition, IntOp, Op};
use super::types::{self, TypeSet, within};

pub enum Folded {
    /// It stays as it is.
    No,
    /// This value stands in for it, and for any check that it made.
    To(Node),
    /// It always exits.
    Exits,
}

/// Adds instructions to the end of a block.
pub struct Cursor<'a> {
    pub function: &'a mut Function,
    pub block: Block,
    pub origin: u32,
}

impl Cursor<'_> {
    /// For an operation that has no exit.
    pub fn emit(&mut self, op: Op, args: &[Node]) -> Node {
        match fold(self, op, args) {
            Folded::To(simpler) => simpler,
            _ => self.append(op, args, None),
        }
    }

    pub fn append(&mut self, op: Op, args: &[Node], exit: Option<Exit>) -> Node {
        let node = self.function.create(op, args, exit, self.origin);
        self.function.append(self.block, node);
        node
    }

    pub fn with_number(&mut self, op: Op, a: Node, b: i64) -> Node {
        let b = self.function.int(b);
        self.emit(op, &[a, b])
    }

    /// The sum of what `measure` gives for each value.
    pub fn total(&mut self, measure: Op, values: &[Node]) -> Node {
        let parts: Vec<Node> = values.iter().map(|value| self.emit(measure, &[*value])).collect();
        let zero = self.function.int(0);
        parts.into_iter().fold(zero, |sum, part| self.emit(Op::Int(IntOp::Add), &[sum, part]))
    }

    /// The byte that a string is known to consist of.
    pub fn only_byte(&mut self, text: Node) -> Option<Node> {
        match self.function[text].op {
            Op::ByteText => Some(self.function[text].args[0]),
            Op::Constant(constant) if constant.tag == layout::STR && constant.length == 1 => {
                Some(self.function.int(constant.first_byte.into()))
            }
            _ => None,
        }
    }

    /// The bit that tells a letter's cases apart, or 0 for any other byte.
    pub fn case_bit(&mut self, byte: Node) -> Node {
        const CASE: i64 = 0x20;
        let small = self.with_number(Op::Int(IntOp::Or), byte, CASE);
        let rank = self.with_number(Op::Int(IntOp::Add), small, -i64::from(b'a'));
        let is_letter = self.with_number(Op::Compare(Condition::Below), rank, 26);
        self.with_number(Op::Int(IntOp::Multiply), is_letter, CASE)
    }
}

pub fn fold(cursor: &mut Cursor, op: Op, args: &[Node]) -> Folded {
    let function = &mut *cursor.function;
    let passes = |function: &mut Function, holds: bool| {
        if holds { Folded::To(function.int(0)) } else { Folded::Exits }
    };
    match (op, args) {
        (Op::Guard(allowed), &[value]) if within(function.types(value), allowed) => Folded::To(value),
        (Op::Guard(allowed), &[value]) if function.types(value) & allowed == 0 => Folded::Exits,
        (Op::Check(wanted), &[condition]) if let Some(known) = function.word(condition) => {
            passes(function, (known != 0) == wanted)
        }
        (Op::Checked(condition), &[a, b]) if let Some((x, y)) = function.word(a).zip(function.word(b)) => {
            if condition.holds(x, y) {
                Folded::To(cursor.emit(Op::Retag(types::INT), &[a]))
            } else {
                Folded::Exits
            }
        }
        (Op::Charge(0), _) => passes(function, true),
        (Op::Keep, &[value])
            if function.types(value) & types::HOLDS_HANDLES == 0
                || function[function.root(value)].op.floats() =>
        {
            passes(function, true)
        }
        _ => simpler_value(cursor, op, args).map_or(Folded::No, Folded::To),
    }
}

fn simpler_value(cursor: &mut Cursor, op: Op, args: &[Node]) -> Option<Node> {
    let function = &mut *cursor.function;
    match (op, args) {
        (Op::Int(op), &[a, b]) => integer(cursor, op, a, b),
        (Op::Compare(condition), &[a, b]) => comparison(cursor, condition, a, b),
        (Op::Select, &[_, a, b]) if a == b => Some(a),
        (Op::Select, &[condition, a, b]) => {
            function.word(condition).map(|known| if known != 0 { a } else { b })
        }
        (Op::Retag(types), &[value]) if function.types(value) == types => Some(value),
        (Op::Retag(types::INT), &[value]) => function.word(value).map(|word| function.int(word)),
        (Op::Retag(types::OBJ), &[value]) => function.word(value).map(|id| function.floating(Op::object(id))),
        (Op::ToFloat, &[value]) => {
            function.word(value).map(|word| function.floating(Op::scalar(Value::Float(word as f64))))
        }
        (Op::TypeCode, &[value]) => {
            types::single_tag(function.types(value)).map(|tag| function.int(tag as i64 & 15))
        }
        (Op::HasType(wanted), &[value]) => {
            let possible = function.types(value);
            (within(possible, wanted) || possible & wanted == 0)
                .then(|| function.int(within(possible, wanted).into()))
        }
        (Op::Truth, &[value]) => truth(cursor, value),
        (Op::Equal, &[a, b]) => equality(cursor, a, b),
        (Op::Bytes, &[value]) => bytes(cursor, value),
        (Op::Length, &[sequence]) => length(cursor, sequence),
        (Op::Item, &[list, offset]) => function.items(list)?.get(function.word(offset)? as usize).copied(),
        (Op::Byte, &[text, _]) => cursor.only_byte(text),
        (Op::Substring, &[text, offset, length]) if function.word(length) == Some(1) => {
            let byte = cursor.emit(Op::Byte, &[text, offset]);
            Some(cursor.emit(Op::ByteText, &[byte]))
        }
        (Op::Join, &[_, only]) => Some(only),
        _ => None,
    }
}

fn evaluate(op: IntOp, a: i64, b: i64) -> Option<i64> {
    Some(match op {
        IntOp::Add => a.wrapping_add(b),
        IntOp::Subtract => a.wrapping_sub(b),
        IntOp::Multiply => a.wrapping_mul(b),
        IntOp::Divide => a.checked_div(b)?,
        IntOp::Remainder => a.checked_rem(b)?,
        IntOp::FlooredRemainder => a.checked_rem_euclid(b)?,
        IntOp::And => a & b,
        IntOp::Or => a | b,
        IntOp::Xor => a ^ b,
        IntOp::ShiftLeft => a.wrapping_shl(b as u32),
        IntOp::ShiftRight => (a as u64).wrapping_shr(b as u32) as i64,
        IntOp::ShiftRightSigned => a.wrapping_shr(b as u32),
        IntOp::Min => a.min(b),
        IntOp::Max => a.max(b),
    })
}

fn integer(cursor: &mut Cursor, op: IntOp, a: Node, b: Node) -> Option<Node> {
    let function = &mut *cursor.function;
    let is_symmetric = matches!(op, IntOp::Add | IntOp::Multiply | IntOp::And | IntOp::Or);
    match (op, function.word(a), function.word(b)) {
        (_, Some(a), Some(b)) => evaluate(op, a, b).map(|result| function.int(result)),
        (_, Some(_), None) if is_symmetric => Some(cursor.emit(Op::Int(op), &[b, a])),
        (IntOp::Add | IntOp::Or, _, Some(0)) | (IntOp::Multiply, _, Some(1)) => {
            Some(cursor.emit(Op::Retag(types::INT), &[a]))
        }
        (IntOp::And, _, Some(0)) => Some(function.int(0)),
        (IntOp::And, _, Some(1)) if is_flag(function, a) => Some(a),
        (IntOp::Or, _, Some(1)) if is_flag(function, a) => Some(function.int(1)),
        (IntOp::Subtract, _, Some(b)) => Some(cursor.with_number(Op::Int(IntOp::Add), a, b.wrapping_neg())),
        (IntOp::Add, _, Some(b)) if function[a].op == Op::Int(IntOp::Add) => {
            let (base, earlier) = (function[a].args[0], function.word(function[a].args[1])?);
            Some(cursor.with_number(Op::Int(IntOp::Add), base, earlier.wrapping_add(b)))
        }
        (IntOp::FlooredRemainder, _, Some(b)) if b.count_ones() == 1 => {
            Some(cursor.with_number(Op::Int(IntOp::And), a, b - 1))
        }
        _ => None,
    }
}

/// Whether it is always 1 or 0.
fn is_flag(function: &Function, node: Node) -> bool {
    matches!(
        function[node].op,
        Op::Compare(_) | Op::FloatCompare(_) | Op::HasType(_) | Op::Truth | Op::Equal | Op::IsWizard
    )
}

fn comparison(cursor: &mut Cursor, condition: Condition, a: Node, b: Node) -> Option<Node> {
    let function = &mut *cursor.function;
    if a == b {
        return Some(function.int(condition.holds(0, 0).into()));
    }
    let known = function.word(b)?;
    let operands = function[a].args.clone();
    match (condition, function[a].op, known) {
        _ if let Some(a) = function.word(a) => Some(function.int(condition.holds(a, known).into())),
        (Condition::NotEqual, _, 0) if is_flag(function, a) => Some(a),
        (Condition::Equal, Op::Compare(inner), 0) => {
            Some(cursor.emit(Op::Compare(inner.negated()), &operands))
        }
        (Condition::Equal, Op::HasType(wanted), 0) => {
            Some(cursor.emit(Op::HasType(!wanted & (types::ANY | types::FAILED)), &operands))
        }
        (Condition::Equal | Condition::NotEqual, Op::Helper(Helper::FindText), 1)
            if !function[a].is_named =>
        {
            let starts_with = cursor.emit(Op::Helper(Helper::StartsWith), &operands);
            Some(cursor.with_number(Op::Compare(condition.negated()), starts_with, 0))
        }
        (Condition::Equal | Condition::NotEqual, Op::TypeCode, 0..16) => {
            let named: TypeSet = 1 << known;
            let wanted = if condition == Condition::Equal { named } else { !named };
            Some(cursor.emit(Op::HasType(wanted & types::ANY), &operands))
        }
        _ => None,
    }
}

fn truth(cursor: &mut Cursor, value: Node) -> Option<Node> {
    let number = match cursor.function.types(value) {
        types::INT => value,
        possible
            if within(possible, types::OBJ | types::ERR | types::ANON | types::WAIF | types::UNBOUND) =>
        {
            cursor.function.int(0)
        }
        possible if within(possible, types::SEQUENCE) => cursor.emit(Op::Length, &[value]),
        types::MAP => cursor.emit(Op::Helper(Helper::MapLength), &[value]),
        types::BOOL => cursor.function.int(cursor.function.constant(value)?.payload as i64),
        _ => return None,
    };
    Some(cursor.with_number(Op::Compare(Condition::NotEqual), number, 0))
}

fn equality(cursor: &mut Cursor, a: Node, b: Node) -> Option<Node> {
    let function = &mut *cursor.function;
    let mixed_kinds =
        types::INT | types::BOOL | if function.settings.promotes_numbers { types::FLOAT } else { 0 };
    match (function.types(a), function.types(b)) {
        (x, y) if x == y && x.is_power_of_two() && within(x, types::WORD) => {
            Some(cursor.emit(Op::Compare(Condition::Equal), &[a, b]))
        }
        (types::FLOAT, types::FLOAT) => Some(cursor.emit(Op::FloatCompare(Condition::Equal), &[a, b])),
        (types::STR, types::STR) => text_equality(cursor, a, b).or_else(|| text_equality(cursor, b, a)),
        (x, y) if x & y == 0 && (x & mixed_kinds == 0 || y & mixed_kinds == 0) => Some(function.int(0)),
        (types::LIST, types::LIST) => {
            let other = [(a, b), (b, a)]
                .into_iter()
                .find(|(list, _)| function.items(*list).is_some_and(<[_]>::is_empty))?
                .1;
            let length = cursor.emit(Op::Length, &[other]);
            Some(cursor.with_number(Op::Compare(Condition::Equal), length, 0))
        }
        _ => None,
    }
}

fn text_equality(cursor: &mut Cursor, a: Node, b: Node) -> Option<Node> {
    if cursor.function.constant(b).is_some_and(|constant| constant.length == 0) {
        let length = cursor.emit(Op::Length, &[a]);
        return Some(cursor.with_number(Op::Compare(Condition::Equal), length, 0));
    }
    // It has no branch, since which letter comes next is hard to predict.
    if let Some((a, b)) = cursor.only_byte(a).zip(cursor.only_byte(b)) {
        let ignored = cursor.case_bit(if cursor.function.word(a).is_some() { a } else { b });
        let folded = [a, b].map(|byte| cursor.emit(Op::Int(IntOp::Or), &[byte, ignored]));
        return Some(cursor.emit(Op::Compare(Condition::Equal), &folded));
    }
    let part = &cursor.function[a];
    let &[whole, offset, length] = &part.args[..] else { return None };
    (part.op == Op::Substring && !part.is_named)
        .then(|| cursor.emit(Op::Helper(Helper::IsPartEqual), &[whole, offset, length, b]))
}

fn bytes(cursor: &mut Cursor, value: Node) -> Option<Node> {
    let function = &mut *cursor.function;
    let (contents, overhead) = match (function[value].op, function.types(value)) {
        (Op::Constant(constant), _) => (function.int(0), constant.bytes.into()),
        (Op::NewList, _) => (function[value].args[0], Limits::LIST_OVERHEAD as i64),
        (_, types::FLOAT) => (function.int(0), layout::FLOAT_BYTES),
        (_, types::STR) => (cursor.emit(Op::Length, &[value]), layout::STRING_OVERHEAD),
        (_, possible) if within(possible, types::SCALAR & !types::FLOAT) => {
            (function.int(0), layout::VALUE_SIZE.into())
        }
        _ => return None,
    };
    Some(cursor.with_number(Op::Int(IntOp::Add), contents, overhead))
}

fn length(cursor: &mut Cursor, sequence: Node) -> Option<Node> {
    let function = &mut *cursor.function;
    let args = function[sequence].args.clone();
    match function[sequence].op {
        Op::Constant(constant) => Some(function.int(constant.length.into())),
        Op::ByteText => Some(function.int(1)),
        Op::NewList => Some(function.int(args.len() as i64 - 1)),
        Op::Substring | Op::Helper(Helper::Sublist) => Some(args[2]),
        Op::Join => Some(args[0]),
        _ => None,
    }
}
