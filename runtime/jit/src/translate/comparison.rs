//! Truth, equality and order, as values and as branches.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::abi::helpers;
use stampede_vm::bytecode::{Opcode, order};

use super::registers::Val;
use super::{Step, Translator};
use crate::types;

impl Translator<'_> {
    pub(super) fn test(&mut self) -> Step {
        let instruction = self.instruction();
        let condition = match instruction.op {
            Opcode::Not | Opcode::JumpIf => Some(self.truth()),
            Opcode::Equal | Opcode::JumpIfEqual => self.equality(),
            _ => self.order(),
        };
        let Some(condition) = condition else { return Step::Declined };
        if !matches!(instruction.op, Opcode::Not | Opcode::Equal | Opcode::Order) {
            if let Some(choice) = self.choice() {
                return self.choose(&choice, condition, instruction.when);
            }
            self.consume();
            return self.branch(condition, instruction.when, |_| {});
        }
        let sense =
            if instruction.op == Opcode::Order || instruction.when { IntCC::NotEqual } else { IntCC::Equal };
        let flag = self.compare(sense, condition, 0);
        let flag = self.builder.ins().uextend(I64, flag);
        self.produce_int(flag)
    }

    /// Non-zero if operand `a` is true.
    fn truth(&mut self) -> Value {
        let (operand, expected) = (self.instruction().a, self.expected_a(types::INT));
        if expected == types::INT {
            return self.guard(operand, types::INT).payload;
        }
        if types::within(expected, types::SEQUENCE) {
            let sequence = self.guard(operand, expected).payload;
            return self.length_of(sequence);
        }
        let val = self.read(operand);
        let [tag, payload] = self.parts(val);
        self.joined(|this, done| {
            this.continue_or_give(tag, done, payload);
            let (may_be_true, no) = (
                this.tag_within(tag, types::SEQUENCE | types::FLOAT | types::BOOL | types::MAP),
                this.word(0),
            );
            this.continue_or_give(may_be_true, done, no);
            let (is_sequence, rare) = (this.tag_within(tag, types::SEQUENCE), this.builder.create_block());
            this.continue_if(is_sequence, rare);
            let length = this.length_of(payload);
            this.jump_with(done, &[length]);
            this.enter_cold(rare);
            this.ask(helpers::is_true as *const (), &[tag, payload])
        })
    }

    fn equality(&mut self) -> Option<Value> {
        if let Some((a, b)) = self.guard_pair(types::INT | types::OBJ | types::FLOAT | types::STR) {
            return Some(match a.types {
                types::FLOAT => self.builder.ins().fcmp(FloatCC::Equal, a.payload, b.payload),
                types::STR => match (a.byte, b.byte) {
                    (Some(a), Some(b)) => self.equal_bytes(a, b),
                    (Some(byte), None) => self.is_only_byte(b, byte),
                    (None, Some(byte)) => self.is_only_byte(a, byte),
                    (None, None) => self.equal_strings(a, b),
                },
                _ => self.builder.ins().icmp(IntCC::Equal, a.payload, b.payload),
            });
        }
        if self.request.promotes_numbers {
            return None;
        }
        let (a, b) = (self.read(self.instruction().a), self.read(self.instruction().b));
        // Only 0 and 1 can equal a value of another type.
        let is_plain = |val: &Val| {
            matches!(val.types, types::OBJ | types::ERR)
                || val.types == types::INT && val.constant.is_some_and(|n| n as u64 > 1)
        };
        let ([a_tag, a_word], [b_tag, b_word]) = (self.parts(a), self.parts(b));
        if is_plain(&a) || is_plain(&b) {
            let same_type = self.builder.ins().icmp(IntCC::Equal, a_tag, b_tag);
            let same_word = self.builder.ins().icmp(IntCC::Equal, a_word, b_word);
            return Some(self.builder.ins().band(same_type, same_word));
        }
        Some(self.ask(helpers::are_equal as *const (), &[a_tag, a_word, b_tag, b_word]))
    }

    /// It has no branch, since which letter comes next is hard to predict.
    fn equal_bytes(&mut self, a: Value, b: Value) -> Value {
        let (case, nothing) = (self.word(0x20), self.word(0));
        let small = self.builder.ins().bor(b, case);
        let rank = self.add(small, -i64::from(b'a'));
        let is_letter = self.compare(IntCC::UnsignedLessThan, rank, 26);
        let ignored = self.builder.ins().select(is_letter, case, nothing);
        let [a, b] = [a, b].map(|byte| self.builder.ins().bor(byte, ignored));
        self.builder.ins().icmp(IntCC::Equal, a, b)
    }

    fn is_only_byte(&mut self, text: Val, byte: Value) -> Value {
        self.joined(|this, done| {
            let (length, no) = (this.length_of(text.payload), this.word(0));
            let is_one_byte = this.compare(IntCC::Equal, length, 1);
            this.continue_or_give(is_one_byte, done, no);
            let first = this.load_narrow(I8, text.payload, layout::ITEMS);
            let is_equal = this.equal_bytes(first, byte);
            this.builder.ins().uextend(I64, is_equal)
        })
    }

    /// Most unequal strings differ in length or in their first letter.
    fn equal_strings(&mut self, a: Val, b: Val) -> Value {
        self.joined(|this, done| {
            let (no, yes) = (this.word(0), this.word(1));
            let (length, other_length) = (this.length_of(a.payload), this.length_of(b.payload));
            let same_length = this.builder.ins().icmp(IntCC::Equal, length, other_length);
            this.continue_or_give(same_length, done, no);
            this.continue_or_give(length, done, yes);
            let [first, other_first] = [a, b].map(|text| {
                let base = this.text_base(text.payload);
                this.load_narrow(I8, base, layout::ITEMS)
            });
            let difference = this.builder.ins().bxor(first, other_first);
            let beyond_case = this.mask(difference, !0x20);
            let may_match = this.compare(IntCC::Equal, beyond_case, 0);
            this.continue_or_give(may_match, done, no);
            let are_distinct = this.builder.ins().icmp(IntCC::NotEqual, a.payload, b.payload);
            this.continue_or_give(are_distinct, done, yes);
            this.ask(helpers::are_equal_texts as *const (), &[a.payload, b.payload])
        })
    }

    fn order(&mut self) -> Option<Value> {
        let (a, b) = self.guard_pair(types::INT | types::OBJ | types::FLOAT)?;
        let (for_words, for_floats) = match self.instruction().detail {
            order::LESS => (IntCC::SignedLessThan, FloatCC::LessThan),
            order::GREATER => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
            bits if bits & order::LESS != 0 => {
                (IntCC::SignedLessThanOrEqual, FloatCC::UnorderedOrLessThanOrEqual)
            }
            _ => (IntCC::SignedGreaterThanOrEqual, FloatCC::UnorderedOrGreaterThanOrEqual),
        };
        Some(match a.types {
            types::FLOAT => self.builder.ins().fcmp(for_floats, a.payload, b.payload),
            _ => self.builder.ins().icmp(for_words, a.payload, b.payload),
        })
    }
}
