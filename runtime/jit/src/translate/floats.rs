//! Float arithmetic, which raises an error wherever a result is not finite.
//!
//! An infinity or a NaN survives every operation but being a divisor, so a chain of operations needs one check.
//! The frame is left alone until then. If the check fails, the interpreter repeats the chain and finds the culprit.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::bytecode::{Opcode, Operand};
use stampede_vm::tier::ExitReason;

use super::registers::Val;
use super::{Step, Translator};
use crate::{flow, types};

pub(super) struct FloatChain {
    /// Leads to before the first operation.
    exit: Block,
    /// Results that may not be finite.
    unchecked: Vec<Value>,
    /// Variables whose new values are not in the frame yet.
    unstored: Vec<(Operand, Value)>,
}

impl Translator<'_> {
    pub(super) fn float_arithmetic(&mut self, op: Opcode, a: Value, b: Value) -> Step {
        let result = match op {
            Opcode::Add => self.builder.ins().fadd(a, b),
            Opcode::Subtract => self.builder.ins().fsub(a, b),
            Opcode::Multiply => self.builder.ins().fmul(a, b),
            _ => self.builder.ins().fdiv(a, b),
        };
        if flow::has_slow_path(self.instruction()) {
            let is_finite = self.are_finite(&[result]);
            self.require(is_finite, ExitReason::Arithmetic);
            return self.produce(Val::of(types::FLOAT, result));
        }
        let mut chain = self.float_chain.take().unwrap_or_else(|| FloatChain {
            exit: self.exit(ExitReason::Arithmetic),
            unchecked: Vec::new(),
            unstored: Vec::new(),
        });
        chain.unchecked.retain(|earlier| *earlier != a && (*earlier != b || op == Opcode::Divide));
        chain.unchecked.push(result);
        self.produce_in_chain(chain, result)
    }

    /// Completes the instruction, and the chain too unless the next instruction carries it on.
    pub(super) fn produce_in_chain(&mut self, mut chain: FloatChain, result: Value) -> Step {
        let (dst, val) = (self.instruction().dst, Val::of(types::FLOAT, result));
        if !self.next_continues_chain() {
            let are_finite = self.are_finite(&chain.unchecked);
            self.continue_if(are_finite, chain.exit);
            for (variable, number) in chain.unstored {
                self.store(number, self.frame, variable.offset() as i32 + layout::PAYLOAD);
            }
            return self.produce(val);
        }
        if dst.is_temporary() {
            self.produce(val);
        } else {
            self.consume();
            self.note(dst.index(), val);
            chain.unstored.push((dst, result));
        }
        self.float_chain = Some(chain);
        Step::Continues
    }

    /// Only a finite number minus itself is a number.
    fn are_finite(&mut self, numbers: &[Value]) -> Value {
        let zeros: Vec<Value> =
            numbers.iter().map(|number| self.builder.ins().fsub(*number, *number)).collect();
        let sum = zeros[1..].iter().fold(zeros[0], |sum, zero| self.builder.ins().fadd(sum, *zero));
        self.builder.ins().fcmp(FloatCC::Ordered, sum, sum)
    }

    /// Whether another operation on floats follows, with no effect and no way out in between.
    fn next_continues_chain(&self) -> bool {
        use Opcode::*;
        let (dst, next) = (self.instruction().dst, &self.request.instructions[self.at + 1]);
        let is_straight = !self.flow.starts_block[self.at + 1]
            && !self.flow.starts_run[self.at + 1]
            && self.instructions_left > 0;
        let is_float = |operand: Operand| operand == dst || self.types_of(operand) == types::FLOAT;
        let is_float_variable =
            dst.is_register() && self.is_variable(dst.index()) && self.types_of(dst) == types::FLOAT;
        let has_no_effect = (dst.is_temporary() || is_float_variable)
            && self.state.held.iter().all(|(_, val)| val.is_owned || !val.may_be_heap());
        let takes_floats = match next.op {
            Move | Load => is_float(next.a),
            Add | Subtract | Multiply | Divide => is_float(next.a) && is_float(next.b),
            _ => false,
        };
        has_no_effect && is_straight && takes_floats && !flow::has_slow_path(next)
    }
}
