//! Numbers, tests and checks.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::abi::{operators, values};

use super::context::{Lowered, Lowering};
use crate::hir::{Condition, FloatOp, IntOp, Node, Op, types};

fn for_words(condition: Condition) -> IntCC {
    match condition {
        Condition::Equal => IntCC::Equal,
        Condition::NotEqual => IntCC::NotEqual,
        Condition::Less => IntCC::SignedLessThan,
        Condition::LessOrEqual => IntCC::SignedLessThanOrEqual,
        Condition::Greater => IntCC::SignedGreaterThan,
        Condition::GreaterOrEqual => IntCC::SignedGreaterThanOrEqual,
        Condition::Below => IntCC::UnsignedLessThan,
        Condition::NotBelow => IntCC::UnsignedGreaterThanOrEqual,
    }
}

/// MOO finds a NaN neither less nor greater than anything.
fn for_floats(condition: Condition) -> FloatCC {
    match condition {
        Condition::Equal => FloatCC::Equal,
        Condition::NotEqual => FloatCC::NotEqual,
        Condition::Less | Condition::Below => FloatCC::LessThan,
        Condition::Greater => FloatCC::GreaterThan,
        Condition::LessOrEqual => FloatCC::UnorderedOrLessThanOrEqual,
        Condition::GreaterOrEqual | Condition::NotBelow => FloatCC::UnorderedOrGreaterThanOrEqual,
    }
}

fn divide_words(l: &mut Lowering, op: IntOp, a: Value, b: Value) -> Value {
    if op == IntOp::Divide {
        return l.asm.ins().sdiv(a, b);
    }
    let remainder = l.asm.ins().srem(a, b);
    if op == IntOp::Remainder {
        return remainder;
    }
    let is_negative = l.asm.compare(IntCC::SignedLessThan, remainder, 0);
    let raised = l.asm.ins().iadd(remainder, b);
    l.asm.ins().select(is_negative, raised, remainder)
}

/// Many processors divide 32 bits several times faster than 64.
fn divide_by_variable(l: &mut Lowering, op: IntOp, a: Value, b: Value) -> Value {
    let narrow = |l: &mut Lowering, wide| {
        let both = l.asm.ins().bor(a, b);
        let is_narrow = l.asm.compare(IntCC::UnsignedLessThanOrEqual, both, i32::MAX.into());
        l.asm.continue_if(is_narrow, wide);
        let [x, y] = [a, b].map(|word| l.asm.ins().ireduce(I32, word));
        let result = if op == IntOp::Divide { l.asm.ins().udiv(x, y) } else { l.asm.ins().urem(x, y) };
        l.asm.ins().uextend(I64, result)
    };
    l.with_slow_path(narrow, |l| divide_words(l, op, a, b))
}

pub fn integer(l: &mut Lowering, op: IntOp, first: Node, second: Node) -> Lowered {
    let (a, b) = (l.word(first), l.word(second));
    Lowered::word(match op {
        IntOp::Add => l.asm.ins().iadd(a, b),
        IntOp::Subtract => l.asm.ins().isub(a, b),
        // The processor adds a shifted word in one step, and multiplies in three.
        IntOp::Multiply if let Some(factor @ (3 | 5 | 9)) = l.function.word(second) => {
            let shifted = l.asm.shift_left(a, (factor - 1).ilog2().into());
            l.asm.ins().iadd(a, shifted)
        }
        IntOp::Multiply => l.asm.ins().imul(a, b),
        IntOp::Divide | IntOp::Remainder | IntOp::FlooredRemainder => match l.function.word(second) {
            Some(_) => divide_words(l, op, a, b),
            None => divide_by_variable(l, op, a, b),
        },
        IntOp::And => l.asm.ins().band(a, b),
        IntOp::Or => l.asm.ins().bor(a, b),
        IntOp::Xor => l.asm.ins().bxor(a, b),
        IntOp::ShiftLeft => l.asm.ins().ishl(a, b),
        IntOp::ShiftRight => l.asm.ins().ushr(a, b),
        IntOp::ShiftRightSigned => l.asm.ins().sshr(a, b),
        IntOp::Min => l.asm.ins().smin(a, b),
        IntOp::Max => l.asm.ins().smax(a, b),
    })
}

pub fn convert(l: &mut Lowering, node: Node) -> Lowered {
    let args = &l.function[node].args;
    Lowered::word(match l.function[node].op {
        Op::Float(op) => {
            let (a, b) = (l.float(args[0]), l.float(args[args.len() - 1]));
            match op {
                FloatOp::Add => l.asm.ins().fadd(a, b),
                FloatOp::Subtract => l.asm.ins().fsub(a, b),
                FloatOp::Multiply => l.asm.ins().fmul(a, b),
                FloatOp::Divide => l.asm.ins().fdiv(a, b),
                FloatOp::Negate => l.asm.ins().fneg(a),
                FloatOp::Abs => l.asm.ins().fabs(a),
                FloatOp::Sqrt => l.asm.ins().sqrt(a),
            }
        }
        Op::ToFloat => {
            let number = l.word(args[0]);
            l.asm.ins().fcvt_from_sint(F64, number)
        }
        Op::ToInt => {
            let number = l.float(args[0]);
            l.asm.ins().fcvt_to_sint_sat(I64, number)
        }
        Op::Select => {
            let is_float = l.function.types(node) == types::FLOAT;
            let [a, b] = [args[1], args[2]].map(|side| if is_float { l.float(side) } else { l.word(side) });
            let condition = l.condition(args[0]);
            l.asm.ins().select(condition, a, b)
        }
        Op::Retag(_) => l.word(args[0]),
        Op::FirstWord => l.lowered(args[0]).tag.expect("it is a pair"),
        Op::TypeCode => {
            let tag = l.tag(args[0]);
            l.asm.mask(tag, layout::HEAP_BIT as i64 - 1)
        }
        _ => return l.renamed(args[0]),
    })
}

fn compare(l: &mut Lowering, condition: Condition, a: Node, b: Node) -> Value {
    let (a, b) = (l.word(a), l.word(b));
    l.asm.ins().icmp(for_words(condition), a, b)
}

fn has_type(l: &mut Lowering, value: Node, wanted: types::TypeSet) -> Value {
    let tag = l.tag(value);
    l.asm.tag_within(tag, l.function.types(value), wanted)
}

fn truth(l: &mut Lowering, value: Node) -> Value {
    let possible = l.function.types(value);
    let [tag, payload] = l.parts(value);
    let number = l.joined(|l, done| {
        const { assert!(layout::INT == 0) };
        if possible & types::INT != 0 {
            l.asm.continue_or_give(tag, done, &[payload]);
        }
        let (rare, no) = (types::FLOAT | types::BOOL | types::MAP, l.asm.word(0));
        let may_be_true = l.asm.tag_within(tag, possible & !types::INT, types::SEQUENCE | rare);
        l.asm.continue_or_give(may_be_true, done, &[no]);
        if possible & rare == 0 {
            return l.asm.length_of(payload);
        }
        let (is_sequence, other) =
            (l.asm.tag_within(tag, possible & (types::SEQUENCE | rare), types::SEQUENCE), l.asm.block());
        l.asm.continue_if(is_sequence, other);
        let length = l.asm.length_of(payload);
        l.asm.jump(done, &[length]);
        l.asm.enter(other, true);
        l.call_rarely(values::is_true as *const () as usize, &[tag, payload], 1)[0]
    });
    l.asm.compare(IntCC::NotEqual, number, 0)
}

/// `text` is a string. Most unequal strings differ in length or in their first letter.
fn equals_text(l: &mut Lowering, other: Node, text: Node) -> Value {
    let (a, b, no) = (l.word(other), l.word(text), l.asm.word(0));
    let constant = l.function.constant(text);
    l.joined(|l, done| {
        if l.function.types(other) != types::STR {
            let is_text = has_type(l, other, types::STR);
            l.asm.continue_or_give(is_text, done, &[no]);
        }
        let length = l.asm.length_of(a);
        let wanted = match constant {
            Some(constant) => l.asm.word(constant.length.into()),
            None => l.asm.length_of(b),
        };
        let is_as_long = l.asm.ins().icmp(IntCC::Equal, length, wanted);
        l.asm.continue_or_give(is_as_long, done, &[no]);
        if let Some(constant) = constant {
            if constant.length == 0 {
                return l.asm.word(1);
            }
            let base = l.asm.text_base(a);
            let first = l.asm.load_narrow(I8, base, layout::ITEMS);
            let kept_bits = if constant.first_byte.is_ascii_alphabetic() { !0x20 } else { -1 };
            let first = l.asm.mask(first, kept_bits);
            let starts_alike = l.asm.compare(IntCC::Equal, first, i64::from(constant.first_byte) & kept_bits);
            if constant.length == 1 {
                return l.asm.ins().uextend(I64, starts_alike);
            }
            l.asm.continue_or_give(starts_alike, done, &[no]);
        }
        l.asm.call(values::are_equal_texts as *const () as usize, &[a, b], 1)[0]
    })
}

fn equality(l: &mut Lowering, a: Node, b: Node) -> Value {
    let function = l.function;
    let (a, b) =
        if function.constant(a).is_some() || !function.types(b).is_power_of_two() { (b, a) } else { (a, b) };
    if function.types(b) == types::STR {
        return equals_text(l, a, b);
    }
    let ([a_tag, a_word], [b_tag, b_word]) = (l.parts(a), l.parts(b));
    let are_identical = |l: &mut Lowering| {
        let same_type = l.asm.ins().icmp(IntCC::Equal, a_tag, b_tag);
        let same_word = l.asm.ins().icmp(IntCC::Equal, a_word, b_word);
        l.asm.ins().band(same_type, same_word)
    };
    let in_general = [l.vm, a_tag, a_word, b_tag, b_word];
    // Only an integer can equal a value of another type.
    let like_integers = types::BOOL | if function.settings.promotes_numbers { types::FLOAT } else { 0 };
    match function.types(b) {
        types::OBJ | types::ERR | types::ANON | types::WAIF => are_identical(l),
        types::INT if function.types(a) & like_integers == 0 => are_identical(l),
        types::INT => {
            let usual = |l: &mut Lowering, rare| {
                let is_usual = l.asm.tag_within(a_tag, function.types(a), !like_integers);
                l.asm.continue_if(is_usual, rare);
                let are_equal = are_identical(l);
                l.asm.ins().uextend(I64, are_equal)
            };
            l.with_slow_path(usual, |l| {
                l.call_rarely(operators::are_equal as *const () as usize, &in_general, 1)[0]
            })
        }
        _ => l.asm.call(operators::are_equal as *const () as usize, &in_general, 1)[0],
    }
}

pub fn test(l: &mut Lowering, node: Node) -> Lowered {
    let args = &l.function[node].args;
    Lowered::word(match l.function[node].op {
        Op::Compare(condition) => compare(l, condition, args[0], args[1]),
        Op::FloatCompare(condition) => {
            let (a, b) = (l.float(args[0]), l.float(args[1]));
            l.asm.ins().fcmp(for_floats(condition), a, b)
        }
        Op::HasType(wanted) => has_type(l, args[0], wanted),
        Op::Truth => truth(l, args[0]),
        _ => equality(l, args[0], args[1]),
    })
}

/// Only a finite number minus itself is a number.
fn are_finite(l: &mut Lowering, numbers: &[Node]) -> Value {
    let zeros: Vec<Value> = numbers
        .iter()
        .map(|number| l.float(*number))
        .collect::<Vec<_>>()
        .into_iter()
        .map(|it| l.asm.ins().fsub(it, it))
        .collect();
    let sum = zeros[1..].iter().fold(zeros[0], |sum, zero| l.asm.ins().fadd(sum, *zero));
    l.asm.ins().fcmp(FloatCC::Ordered, sum, sum)
}

pub fn check(l: &mut Lowering, node: Node) -> Option<Lowered> {
    let args = &l.function[node].args;
    let (passes, result) = match l.function[node].op {
        Op::Guard(allowed) => {
            let value = l.renamed(args[0]);
            let tag = value.tag.expect("a renamed value has its tag");
            (l.asm.tag_within(tag, l.function.types(args[0]), allowed), Some(value))
        }
        Op::Checked(condition) => {
            (compare(l, condition, args[0], args[1]), Some(Lowered::word(l.word(args[0]))))
        }
        Op::Check(true) => (l.condition(args[0]), None),
        Op::Check(false) => {
            let condition = l.condition(args[0]);
            (l.asm.compare(IntCC::Equal, condition, 0), None)
        }
        _ => (are_finite(l, args), None),
    };
    l.exit_unless(passes, node);
    result
}
