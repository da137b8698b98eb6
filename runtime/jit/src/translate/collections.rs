//! Lists and strings.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::instruction::{Opcode, Operand};
use stampede_vm::native::{ExitReason, helpers};

use super::registers::Val;
use super::{Step, Translator};
use crate::types;

impl Translator<'_> {
    /// Turns a MOO index into an offset below `length`.
    pub(super) fn checked_offset(&mut self, index: Value, length: Value) -> Value {
        let offset = self.add(index, -1);
        let is_inside = self.builder.ins().icmp(IntCC::UnsignedLessThan, offset, length);
        self.require(is_inside, ExitReason::Bounds);
        offset
    }

    /// Borrows an item of a list or a string.
    pub(super) fn item_at(&mut self, sequence: Val, offset: Value) -> Val {
        if sequence.types == types::LIST {
            let item = self.element(sequence.payload, offset);
            return self.load_value(types::ANY, item, layout::ITEMS);
        }
        let address = self.builder.ins().iadd(sequence.payload, offset);
        let (byte, stride) =
            (self.load_narrow(I8, address, layout::ITEMS), self.word(layout::SINGLE_BYTE_STRIDE));
        let distance = self.builder.ins().imul(byte, stride);
        Val::of(types::STR, self.add(distance, self.request.single_byte_table as i64))
    }

    /// Guards operands `a` and `b` as a sequence and an index into it, and gives the offset.
    fn guard_subscript(&mut self, kind: types::TypeSet) -> (Val, Value) {
        let sequence = self.guard(self.instruction().a, kind);
        let index = self.guard(self.instruction().b, types::INT).payload;
        let length = self.length_of(sequence.payload);
        (sequence, self.checked_offset(index, length))
    }

    pub(super) fn index(&mut self) -> Step {
        let kind = self.expected_a(types::LIST);
        let is_indexable = kind == types::LIST || kind == types::STR && !self.instruction().when;
        if !is_indexable || self.expected_b(types::INT) != types::INT {
            return Step::Declined;
        }
        let (sequence, offset) = self.guard_subscript(kind);
        let item = self.item_at(sequence, offset);
        self.produce(item)
    }

    pub(super) fn length(&mut self) -> Step {
        let kind = self.expected_a(types::LIST);
        if !types::within(kind, types::SEQUENCE) {
            return Step::Declined;
        }
        let sequence = self.guard(self.instruction().a, kind).payload;
        let length = self.length_of(sequence);
        self.produce_int(length)
    }

    /// Replaces one number with another in a variable's own list, which leaves the list's size as it was.
    pub(super) fn set_index(&mut self) -> Step {
        let instruction = self.instruction();
        let is_in_place = self.edits_own_variable();
        let is_list =
            self.expected_a(types::LIST) == types::LIST && self.expected_b(types::INT) == types::INT;
        if !is_in_place || !is_list || types::within(self.types_of(instruction.c), types::HEAP) {
            return Step::Declined;
        }
        let (list, offset) = self.guard_subscript(types::LIST);
        let item = self.guard(instruction.c, types::SCALAR);
        let count = self.load(I32, list.payload, 0);
        let is_unshared = self.compare(IntCC::Equal, count, 1);
        self.require(is_unshared, ExitReason::SlowPath);
        let place = self.element(list.payload, offset);
        let (old_tag, new_tag) = (self.load(I64, place, layout::ITEMS), self.tag(item));
        let is_same_type = self.builder.ins().icmp(IntCC::Equal, old_tag, new_tag);
        self.require(is_same_type, ExitReason::SlowPath);
        self.store(item.payload, place, layout::ITEMS + layout::PAYLOAD);
        self.consume();
        Step::Continues
    }

    pub(super) fn check_list(&mut self) -> Step {
        self.guard_for(ExitReason::Error, self.instruction().a, types::LIST);
        Step::Continues
    }

    /// Calls a helper that extends the variable `dst` with `item`, or refuses and changes nothing.
    fn extend_variable(&mut self, helper: *const (), item: Operand) -> Step {
        let place = self.add(self.frame, self.instruction().dst.offset() as i64);
        let item = self.read(item);
        let [tag, payload] = self.parts(item);
        let is_done = self.ask(helper, &[self.vm, place, tag, payload]);
        self.require(is_done, ExitReason::SlowPath);
        self.consume();
        Step::Continues
    }

    fn edits_own_variable(&self) -> bool {
        let instruction = self.instruction();
        instruction.a == instruction.dst && instruction.a.is_register() && !instruction.a.is_temporary()
    }

    /// `list = {@list, item}`
    pub(super) fn append(&mut self) -> Step {
        let instruction = self.instruction();
        match self.request.operands[instruction.target as usize..][..instruction.count.into()] {
            [_, item] if self.edits_own_variable() && !item.is_splice() => {
                self.guard_for(ExitReason::SlowPath, instruction.a, types::LIST);
                self.extend_variable(helpers::append_item as *const (), item)
            }
            _ => Step::Declined,
        }
    }

    /// `text = text + more`
    pub(super) fn concatenate(&mut self) -> Step {
        let instruction = self.instruction();
        let are_strings = self.expected_a(0) == types::STR && self.expected_b(0) == types::STR;
        if instruction.op != Opcode::Add || !are_strings || !self.edits_own_variable() {
            return Step::Declined;
        }
        self.guard_pair(types::STR);
        self.extend_variable(helpers::append_text as *const (), instruction.b)
    }

    pub(super) fn position(&mut self) -> Step {
        if self.expected_b(types::LIST) != types::LIST {
            return Step::Declined;
        }
        let (list, wanted) = (self.guard(self.instruction().b, types::LIST), self.read(self.instruction().a));
        let args = [self.parts(wanted), self.parts(list)].concat();
        let position = self.ask(helpers::position as *const (), &args);
        self.produce_int(position)
    }
}
