//! Growing a list or string that nothing else will read, inline while it has room.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::Limits;
use stampede_vm::abi::{helpers, offsets};
use stampede_vm::bytecode::{Instruction, Opcode, Operand};
use stampede_vm::tier::ExitReason;

use super::registers::Val;
use super::{Step, Translator};
use crate::types;

/// Adds the item to the sequence, or goes to the block having changed nothing.
type InlineAppend<T> = fn(&mut T, Value, Val, Block);

impl Translator<'_> {
    /// `list = {@list, item}`
    pub(super) fn append(&mut self) -> Step {
        match *self.operand_list() {
            [_, item] if self.edits_own_variable() && !item.is_splice() => {
                self.guard_for(ExitReason::SlowPath, self.instruction().a, types::LIST);
                self.extend_variable(item, Self::push_item, helpers::append_item as *const ())
            }
            _ => Step::Declined,
        }
    }

    /// `text = text + more`
    pub(super) fn concatenate(&mut self) -> Step {
        let instruction = self.instruction();
        let are_strings = self.expected_a(0) == types::STR && self.expected_b(0) == types::STR;
        if instruction.op != Opcode::Add || !are_strings {
            return Step::Declined;
        }
        if !self.edits_own_variable() {
            return if instruction.is_returned && !instruction.a.is_temporary() {
                Step::Declined
            } else {
                self.join_texts()
            };
        }
        self.guard_pair(types::STR);
        self.extend_variable(instruction.b, Self::push_byte, helpers::append_text as *const ())
    }

    /// `a + b`, which adds to `a` if that is a temporary that nothing shares.
    fn join_texts(&mut self) -> Step {
        let instruction = self.instruction();
        let [text, more] =
            [instruction.a, instruction.b].map(|operand| self.guard(operand, types::STR).payload);
        let lengths = [text, more].map(|text| self.length_of(text));
        let length = self.builder.ins().iadd(lengths[0], lengths[1]);
        let limit = self.load(I64, self.vm, offsets::VM_STRING_LENGTH_LIMIT);
        let fits = self.builder.ins().icmp(IntCC::UnsignedLessThanOrEqual, length, limit);
        self.require(fits, ExitReason::SlowPath);
        let wanted = self.room_for_chain();
        let room = self.builder.ins().umin(wanted, limit);
        let taken = if instruction.may_take(instruction.a) {
            self.take(instruction.a)
        } else {
            self.read(instruction.a)
        };
        self.own(taken);
        let joined = self.ask(helpers::extend_text as *const (), &[text, more, room]);
        self.produce(Val::new_block(types::STR, joined))
    }

    /// What the rest of a chain such as `a + b + c` will add: exact for the operands that are known to be strings.
    fn room_for_chain(&mut self) -> Value {
        const USUAL_PIECE: i64 = Instruction::USUAL_PIECE as i64;
        let first = self.instruction();
        let mut room = self.word(USUAL_PIECE * i64::from(first.detail));
        // Later links find the room that the first has left.
        let count = if first.a.is_temporary() { 0 } else { first.detail.into() };
        let later = self.request.instructions[self.at + 1..].iter().take(count);
        for next in later.take_while(|next| next.continues_chain(first)) {
            if self.types_of(next.b) == types::STR {
                let piece = self.read(next.b).payload;
                let length = self.length_of(piece);
                let sum = self.builder.ins().iadd(room, length);
                room = self.add(sum, -USUAL_PIECE);
            }
        }
        room
    }

    /// The helper does what `inline` cannot, or refuses and changes nothing.
    fn extend_variable(&mut self, item: Operand, inline: InlineAppend<Self>, helper: *const ()) -> Step {
        let variable = self.instruction().dst;
        let (sequence, item) = (self.read(variable).payload, self.read(item));
        let (declined, done) = (self.builder.create_block(), self.builder.create_block());
        inline(self, sequence, item, declined);
        self.jump(done);

        self.enter_block(declined);
        let place = self.add(self.frame, variable.offset() as i64);
        let [tag, payload] = self.parts(item);
        let is_done = self.ask(helper, &[self.vm, place, tag, payload]);
        self.require(is_done, ExitReason::SlowPath);
        self.jump(done);

        self.enter_block(done);
        self.consume();
        Step::Continues
    }

    /// The length of a sequence that is unshared, and shorter than both its capacity and the VM's `limit`.
    fn length_with_room(&mut self, sequence: Value, limit: i32, declined: Block) -> Value {
        let count = self.load(I32, sequence, 0);
        let is_unshared = self.compare(IntCC::Equal, count, 1);
        self.continue_if(is_unshared, declined);
        let length = self.length_of(sequence);
        let capacity = self.load_narrow(I32, sequence, layout::CAPACITY);
        for most in [self.mask(capacity, layout::CAPACITY_BITS.into()), self.load(I64, self.vm, limit)] {
            let is_shorter = self.builder.ins().icmp(IntCC::UnsignedLessThan, length, most);
            self.continue_if(is_shorter, declined);
        }
        length
    }

    fn push_byte(&mut self, text: Value, more: Val, declined: Block) {
        let byte = more.byte.unwrap_or_else(|| {
            let added = self.length_of(more.payload);
            let is_one_byte = self.compare(IntCC::Equal, added, 1);
            self.continue_if(is_one_byte, declined);
            self.load_narrow(I8, more.payload, layout::ITEMS)
        });
        let length = self.length_with_room(text, offsets::VM_STRING_LENGTH_LIMIT, declined);
        let (byte, end) = (self.builder.ins().ireduce(I8, byte), self.builder.ins().iadd(text, length));
        self.store(byte, end, layout::ITEMS);
        let (longer, unknown) = (self.add(length, 1), self.word(0));
        self.store_half(longer, text, layout::LENGTH);
        self.store_half(unknown, text, layout::STRING_HASH);
    }

    fn push_item(&mut self, list: Value, item: Val, declined: Block) {
        let (item, added) = match item.types {
            types::FLOAT => (item, self.word(layout::FLOAT_BYTES)),
            types::STR => {
                let length = self.length_of(item.payload);
                (item, self.add(length, layout::STRING_OVERHEAD))
            }
            _ => {
                const FLAT: types::TypeSet = types::INT | types::OBJ;
                let tag = self.tag(item);
                let is_flat = self.compare(IntCC::UnsignedLessThanOrEqual, tag, layout::OBJ as i64);
                self.continue_if(is_flat, declined);
                (Val::owned(FLAT, tag, item.payload), self.word(layout::VALUE_SIZE.into()))
            }
        };
        let length = self.length_with_room(list, offsets::VM_LIST_LENGTH_LIMIT, declined);
        let bytes = self.load_narrow(I32, list, layout::LIST_BYTES);
        let bytes = self.builder.ins().iadd(bytes, added);
        let (total, limit) = (
            self.add(bytes, Limits::LIST_OVERHEAD as i64),
            self.load(I64, self.vm, offsets::VM_LIST_BYTES_LIMIT),
        );
        let fits = self.builder.ins().icmp(IntCC::UnsignedLessThanOrEqual, total, limit);
        self.continue_if(fits, declined);
        let (item, end, longer) = (self.own(item), self.element(list, length), self.add(length, 1));
        self.store_value(item, end, layout::ITEMS);
        self.store_half(longer, list, layout::LENGTH);
        self.store_half(bytes, list, layout::LIST_BYTES);
    }
}
