//! Arithmetic operators.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_vm::bytecode::Opcode;
use stampede_vm::tier::ExitReason;

use super::registers::Val;
use super::{Step, Translator};
use crate::types::{self, TypeSet};

impl Translator<'_> {
    /// Guards both operands, if both are expected to have the same one of the `allowed` types.
    pub(super) fn guard_pair(&mut self, allowed: TypeSet) -> Option<(Val, Val)> {
        let instruction = self.instruction();
        let known = [instruction.a, instruction.b].map(|operand| self.types_of(operand));
        let guess = known.into_iter().find(|types| types.is_power_of_two()).unwrap_or(types::INT);
        let kind = self.expected_a(guess);
        let fits = kind.is_power_of_two() && types::within(kind, allowed) && self.expected_b(guess) == kind;
        fits.then(|| (self.guard(instruction.a, kind), self.guard(instruction.b, kind)))
    }

    pub(super) fn arithmetic(&mut self) -> Step {
        let op = self.instruction().op;
        let allowed = if op == Opcode::Modulo { types::INT } else { types::INT | types::FLOAT };
        let Some((a, b)) = self.guard_pair(allowed) else { return self.concatenate() };
        if a.types == types::FLOAT {
            return self.float_arithmetic(op, a.payload, b.payload);
        }
        let result = self.integer_operation(op, a.payload, b);
        self.produce_int(result)
    }

    /// The count of a shift must have been checked.
    pub(super) fn integer_operation(&mut self, op: Opcode, a: Value, b: Val) -> Value {
        match op {
            Opcode::Add => self.builder.ins().iadd(a, b.payload),
            Opcode::Subtract => self.builder.ins().isub(a, b.payload),
            Opcode::Multiply => self.builder.ins().imul(a, b.payload),
            Opcode::BitAnd => self.builder.ins().band(a, b.payload),
            Opcode::BitOr => self.builder.ins().bor(a, b.payload),
            Opcode::BitXor => self.builder.ins().bxor(a, b.payload),
            Opcode::ShiftLeft => self.builder.ins().ishl(a, b.payload),
            Opcode::ShiftRight => self.builder.ins().ushr(a, b.payload),
            _ => self.divide(op, a, b),
        }
    }

    /// The machine's division traps on zero and on `MININT / -1`, so only ordinary positive divisors get here.
    fn divide(&mut self, op: Opcode, a: Value, divisor: Val) -> Value {
        const LARGEST: i64 = (1 << 62) - 1;
        let b = divisor.payload;
        if let Some(known @ 1..=LARGEST) = divisor.constant {
            return self.divide_words(op, a, b, Some(known));
        }
        // Division is quicker in 32 bits, which is all that LambdaMOO's programs have.
        self.joined(|this, done| {
            let (below, wide) = (this.add(b, -1), this.builder.create_block());
            let both = this.builder.ins().bor(a, below);
            let is_narrow = this.compare(IntCC::UnsignedLessThan, both, i32::MAX.into());
            this.continue_if(is_narrow, wide);
            let [x, y] = [a, b].map(|word| this.builder.ins().ireduce(I32, word));
            let result = if op == Opcode::Divide {
                this.builder.ins().udiv(x, y)
            } else {
                this.builder.ins().urem(x, y)
            };
            let result = this.builder.ins().uextend(I64, result);
            this.jump_with(done, &[result]);
            this.enter_cold(wide);
            let is_ordinary = this.compare(IntCC::UnsignedLessThan, below, LARGEST);
            this.require(is_ordinary, ExitReason::Arithmetic);
            this.mark_cold();
            this.divide_words(op, a, b, None)
        })
    }

    fn divide_words(&mut self, op: Opcode, a: Value, b: Value, known: Option<i64>) -> Value {
        match known {
            _ if op == Opcode::Divide => self.builder.ins().sdiv(a, b),
            _ if !self.request.floors_modulus => self.builder.ins().srem(a, b),
            Some(known) if known.count_ones() == 1 => self.mask(a, known - 1),
            _ => {
                let remainder = self.builder.ins().srem(a, b);
                let (is_negative, raised) = (
                    self.compare(IntCC::SignedLessThan, remainder, 0),
                    self.builder.ins().iadd(remainder, b),
                );
                self.builder.ins().select(is_negative, raised, remainder)
            }
        }
    }

    pub(super) fn bitwise(&mut self) -> Step {
        let Some((a, b)) = self.guard_pair(types::INT) else { return Step::Declined };
        let op = self.instruction().op;
        if matches!(op, Opcode::ShiftLeft | Opcode::ShiftRight) {
            let is_ordinary = self.compare(IntCC::UnsignedLessThan, b.payload, 64);
            self.require(is_ordinary, ExitReason::Arithmetic);
        }
        let result = self.integer_operation(op, a.payload, b);
        self.produce_int(result)
    }

    pub(super) fn unary(&mut self) -> Step {
        let (op, kind) = (self.instruction().op, self.expected_a(types::INT));
        if kind != types::INT && (op, kind) != (Opcode::Negate, types::FLOAT) {
            return Step::Declined;
        }
        let a = self.guard(self.instruction().a, kind).payload;
        let result = match (op, kind) {
            (Opcode::Complement, _) => self.builder.ins().bnot(a),
            (_, types::INT) => self.builder.ins().ineg(a),
            _ => self.builder.ins().fneg(a),
        };
        self.produce(Val::of(kind, result))
    }
}
