//! Lists, strings and maps.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::abi::helpers;
use stampede_vm::bytecode::{Opcode, Operand, Root};
use stampede_vm::tier::{ExitReason, ProfiledInstruction, history};

use super::registers::Val;
use super::{Step, Translator};
use crate::flow;
use crate::types::{self, TypeSet};

/// From this length, the VM's search compares several items at once.
const LONG_LIST: i64 = 8;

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
            return self.fetch_result(item, layout::ITEMS);
        }
        let text = self.text_base(sequence.payload);
        let address = self.builder.ins().iadd(text, offset);
        let (byte, stride) =
            (self.load_narrow(I8, address, layout::ITEMS), self.word(layout::SINGLE_BYTE_STRIDE));
        let distance = self.builder.ins().imul(byte, stride);
        Val::single_byte(byte, self.add(distance, self.request.single_byte_table as i64))
    }

    /// What [`layout::ITEMS`] is relative to, for a string that may be long.
    pub(super) fn text_base(&mut self, text: Value) -> Value {
        let capacity = self.load_narrow(I32, text, layout::CAPACITY);
        let gap = self.mask(capacity, layout::STRING_GAP.into());
        self.builder.ins().iadd(text, gap)
    }

    fn guard_sequence(&mut self, operand: Operand, kind: TypeSet) -> Val {
        let loaded = self.guard(operand, kind);
        Val::of(loaded.types, self.sequence_address(operand, loaded.payload))
    }

    pub(super) fn index(&mut self) -> Step {
        let kind = self.expected_a(types::LIST);
        if kind == types::MAP {
            return self.map_item();
        }
        let is_indexable = kind == types::LIST || kind == types::STR && !self.instruction().when;
        if !is_indexable || self.expected_b(types::INT) != types::INT {
            return Step::Declined;
        }
        let sequence = self.guard_sequence(self.instruction().a, kind);
        let index = self.guard(self.instruction().b, types::INT);
        if let Some(known) = self.recall(sequence.payload, index) {
            return self.produce(known.item);
        }
        let (offset, known) = self.subscript(self.instruction(), sequence.payload, index.payload);
        let item = if kind == types::LIST && known.is_power_of_two() {
            let place = self.element(sequence.payload, offset);
            self.load_value(known, place, layout::ITEMS)
        } else {
            self.item_at(sequence, offset)
        };
        self.note_subscript(self.instruction().a, self.instruction().b, item.types);
        self.remember(sequence.payload, index, offset, item);
        self.produce(item)
    }

    fn map_item(&mut self) -> Step {
        let instruction = self.instruction();
        // A key that is missing would be looked for twice.
        if flow::has_failed(instruction) {
            return Step::Declined;
        }
        let map = self.guard(instruction.a, types::MAP).payload;
        let place = if self.expected_b(0) == types::STR {
            let key = self.guard(instruction.b, types::STR).payload;
            self.ask(helpers::map_item_for_text as *const (), &[map, key])
        } else {
            let key = self.read(instruction.b);
            let [tag, payload] = self.parts(key);
            self.ask(helpers::map_item as *const (), &[map, tag, payload])
        };
        self.require(place, ExitReason::SlowPath);
        let item = self.fetch_result(place, 0);
        self.produce(item)
    }

    /// `text[from..to]`, where the text will be needed again.
    pub(super) fn substring(&mut self) -> Step {
        let instruction = self.instruction();
        let may_edit = instruction.may_take(instruction.a) || instruction.is_returned;
        if self.expected_a(0) != types::STR || may_edit || flow::has_failed(instruction) {
            return Step::Declined;
        }
        let text = self.guard(instruction.a, types::STR).payload;
        let [from, to] = [instruction.b, instruction.c]
            .map(|end| self.guard_for(ExitReason::SlowPath, end, types::INT).payload);
        let part = self.ask(helpers::substring as *const (), &[text, from, to]);
        self.require(part, ExitReason::SlowPath);
        self.produce(Val::new_block(types::STR, part))
    }

    /// The offset for an instruction's `a[b]`, checked unless it has been, and what the item is known to be.
    fn subscript(
        &mut self,
        instruction: &ProfiledInstruction,
        sequence: Value,
        index: Value,
    ) -> (Value, TypeSet) {
        if let Some(item) = self.state.subscripts.item(instruction.a, instruction.b) {
            return (self.add(index, -1), item);
        }
        let length = self.length_of(sequence);
        (self.checked_offset(index, length), types::ANY)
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

    fn only_swaps_numbers(&self, set_index: &ProfiledInstruction) -> bool {
        let is_list = |seen| types::within(seen, types::LIST);
        let may_resize = set_index.history.get() & history::RESIZED != 0
            || types::within(self.types_of(set_index.c), types::HEAP);
        is_list(set_index.seen_a.get()) && types::within(set_index.seen_b.get(), types::INT) && !may_resize
    }

    /// Requires that one place owns the list, apart from the operand itself if it is a temporary.
    fn guard_unshared(&mut self, operand: Operand) -> Value {
        let list = self.guard_sequence(operand, types::LIST).payload;
        let owners = 1 + i64::from(operand.is_temporary() && self.owns_reference(operand.index()));
        let count = self.load(I32, list, 0);
        let is_unshared = self.compare(IntCC::Equal, count, owners);
        self.require(is_unshared, ExitReason::SlowPath);
        list
    }

    /// The list in a variable, copied first if it is shared. `list` is the one there now.
    fn unshared(&mut self, variable: Operand, list: Value) -> Value {
        self.joined(|this, done| {
            let count = this.load(I32, list, 0);
            let is_shared = this.compare(IntCC::NotEqual, count, 1);
            this.continue_or_give(is_shared, done, list);
            this.mark_cold();
            let place = this.add(this.frame, variable.offset() as i64);
            this.tell(helpers::unshare_list as *const (), &[place]);
            this.read(variable).payload
        })
    }

    /// Replaces one number with another of its type, which leaves the size of the list, and of any around it, as it was.
    fn swap_number(&mut self, set_index: &ProfiledInstruction) {
        let edits_variable = self.instruction().op == Opcode::SetIndex;
        let list = match edits_variable {
            true => self.guard_sequence(set_index.a, types::LIST).payload,
            false => self.guard_unshared(set_index.a),
        };
        let (index, item) = (self.guard(set_index.b, types::INT), self.guard(set_index.c, types::SCALAR));
        let (offset, known) = match self.recall(list, index) {
            Some(lookup) => (lookup.offset, lookup.item.types),
            None => self.subscript(set_index, list, index.payload),
        };
        if known != item.types || !known.is_power_of_two() {
            let place = self.element(list, offset);
            let (old_tag, new_tag) = (self.load(I64, place, layout::ITEMS), self.tag(item));
            let is_same_type = self.builder.ins().icmp(IntCC::Equal, old_tag, new_tag);
            self.require(is_same_type, ExitReason::SlowPath);
        }
        let list = if edits_variable { self.unshared(set_index.a, list) } else { list };
        let place = self.element(list, offset);
        self.store(item.payload, place, layout::ITEMS + layout::PAYLOAD);
        self.note_subscript(set_index.a, set_index.b, item.types);
        self.consume();
    }

    /// `list[i] = item`
    pub(super) fn set_index(&mut self) -> Step {
        let instruction = self.instruction();
        if !self.edits_own_variable() {
            return Step::Declined;
        }
        if self.only_swaps_numbers(instruction) {
            self.swap_number(instruction);
            return Step::Continues;
        }
        if self.expected_a(0) != types::LIST || self.expected_b(0) != types::INT {
            return Step::Declined;
        }
        self.guard(instruction.a, types::LIST);
        let (index, item) = (self.guard(instruction.b, types::INT).payload, self.read(instruction.c));
        let (place, [tag, payload]) = (self.add(self.frame, instruction.a.offset() as i64), self.parts(item));
        let is_done = self.ask(helpers::set_item as *const (), &[self.vm, place, index, tag, payload]);
        self.require(is_done, ExitReason::SlowPath);
        self.state.subscripts.forget(instruction.a);
        self.consume();
        Step::Continues
    }

    /// `list[i][j] = number` and `object.list[i] = number`
    pub(super) fn update(&mut self) -> Step {
        let instruction = self.instruction();
        let (plan, editor) =
            (&self.request.updates[instruction.aux as usize], &self.request.instructions[self.at + 1]);
        let outermost = plan.path.first().map_or(editor.a, |step| step.container);
        let are_lists = plan.path.iter().all(|step| self.types_of(step.container) == types::LIST);
        let is_current = !matches!(plan.root, Root::Variable(variable) if variable != outermost);
        if editor.op != Opcode::SetIndex || !self.only_swaps_numbers(editor) || !are_lists || !is_current {
            return Step::Declined;
        }
        let ticks = self.builder.use_var(self.ticks);
        let suffice = self.compare(IntCC::SignedGreaterThan, ticks, plan.ticks);
        self.require(suffice, ExitReason::SlowPath);
        if let Root::Property { object, site } = plan.root {
            let place = self.property_place(helpers::property_slot as *const (), object, site);
            let (now, before) = (self.load_value(types::ANY, place, 0), self.guard(outermost, types::LIST));
            let tag = self.tag(now);
            let is_list = self.tag_within(tag, types::LIST);
            let is_same = self.builder.ins().icmp(IntCC::Equal, now.payload, before.payload);
            let is_unchanged = self.builder.ins().band(is_list, is_same);
            self.require(is_unchanged, ExitReason::SlowPath);
        }
        for step in &plan.path {
            self.guard_unshared(step.container);
        }
        self.swap_number(editor);
        let ticks = self.add(ticks, -plan.ticks);
        self.builder.def_var(self.ticks, ticks);
        self.go_to(instruction.target as usize);
        Step::Ended
    }

    pub(super) fn check_list(&mut self) -> Step {
        self.guard_for(ExitReason::Error, self.instruction().a, types::LIST);
        Step::Continues
    }

    pub(super) fn edits_own_variable(&self) -> bool {
        let instruction = self.instruction();
        // The VM can edit a value that is about to be returned even if the caller shares it.
        instruction.a == instruction.dst
            && instruction.a.is_register()
            && !instruction.a.is_temporary()
            && !instruction.is_returned
    }

    pub(super) fn position(&mut self) -> Step {
        if self.expected_b(types::LIST) != types::LIST {
            return Step::Declined;
        }
        let (operand, is_object) = (self.instruction().a, self.expected_a(0) == types::OBJ);
        let list = self.guard(self.instruction().b, types::LIST);
        let wanted = if is_object { self.guard(operand, types::OBJ) } else { self.read(operand) };
        let position = self.joined(|this, done| {
            if is_object {
                this.search_if_short(list.payload, wanted.payload, done);
            }
            let args = [this.parts(wanted), this.parts(list)].concat();
            this.ask(helpers::position as *const (), &args)
        });
        self.produce_int(position)
    }

    /// Gives `done` the object's position, or 0, unless the list is long enough to be worth a call.
    fn search_if_short(&mut self, list: Value, object: Value, done: Block) {
        let [long, search] = [(); 2].map(|()| self.builder.create_block());
        let (length, zero) = (self.length_of(list), self.word(0));
        let is_short = self.compare(IntCC::UnsignedLessThan, length, LONG_LIST);
        self.continue_if(is_short, long);
        let offset = self.builder.append_block_param(search, I64);
        self.jump_with(search, &[zero]);

        self.builder.switch_to_block(search);
        let has_more = self.builder.ins().icmp(IntCC::UnsignedLessThan, offset, length);
        self.continue_or_give(has_more, done, zero);
        let (place, position) = (self.element(list, offset), self.add(offset, 1));
        let item = self.load_value(types::ANY, place, layout::ITEMS);
        let [tag, word] = self.parts(item);
        let is_object = self.tag_within(tag, types::OBJ);
        self.continue_or_give(is_object, search, position);
        let differs = self.builder.ins().icmp(IntCC::NotEqual, word, object);
        self.continue_or_give(differs, done, position);
        self.jump_with(search, &[position]);
        self.builder.seal_block(search);
        self.enter_block(long);
    }
}
