//! Properties of numbered objects: inline where the site has been finding them, and otherwise through its cache.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use stampede_vm::abi::{PropertyFlags, PropertyRoute, WorldLayout, helpers, offsets};
use stampede_vm::bytecode::Operand;
use stampede_vm::tier::ExitReason;

use super::registers::Val;
use super::{Step, Translator};
use crate::{flow, types};

impl Translator<'_> {
    /// The numbered object. If there is none, goes to `invalid`.
    pub(super) fn object(&mut self, id: Value, invalid: Block) -> Value {
        let table = WorldLayout::get().objects;
        let length = self.load(I64, self.vm, offsets::VM_WORLD + table.length);
        let is_inside = self.builder.ins().icmp(IntCC::UnsignedLessThan, id, length);
        self.continue_if(is_inside, invalid);
        let (first, shift) = (self.load(I64, self.vm, offsets::VM_WORLD + table.pointer), self.word(3));
        let offset = self.builder.ins().ishl(id, shift);
        let entry = self.builder.ins().iadd(first, offset);
        let object = self.load(I64, entry, table.items);
        self.continue_if(object, invalid);
        object
    }

    /// Where the property's value is, according to `helper`.
    pub(super) fn property_place(&mut self, helper: *const (), object: Operand, site: u32) -> Value {
        let object = self.guard(object, types::OBJ).payload;
        let site = self.address(self.request.property_sites[site as usize]);
        let programmer = self.programmer();
        let place = self.ask(helper, &[self.vm, object, site, programmer]);
        self.require(place, ExitReason::SlowPath);
        place
    }

    pub(super) fn get_property(&mut self) -> Step {
        let instruction = self.instruction();
        let (route, has_failed) =
            (self.request.property_routes[instruction.aux as usize], flow::has_failed(instruction));
        // One that has never been found is likely to be missing again, which the helper would find out twice.
        if self.expected_a(types::OBJ) != types::OBJ || route.is_none() && has_failed {
            return Step::Declined;
        }
        let id = self.guard(instruction.a, types::OBJ).payload;
        let ask_site = |this: &mut Self| {
            this.property_place(helpers::peek_property as *const (), instruction.a, instruction.aux)
        };
        let place = match route {
            Some(PropertyRoute::Field { offset, tag, protection }) => {
                let object = self.unprotected_object(id, protection);
                let val = self.load_value(types::of_tag(tag), object, offset);
                return self.produce(val);
            }
            Some(PropertyRoute::Flag { mask, protection }) => {
                let object = self.unprotected_object(id, protection);
                let flags = self.load_narrow(I32, object, WorldLayout::OBJECT_FLAGS);
                let shift = self.word(mask.trailing_zeros().into());
                let shifted = self.builder.ins().ushr(flags, shift);
                let flag = self.mask(shifted, 1);
                return self.produce(Val::of(types::INT, flag));
            }
            Some(PropertyRoute::Slot { index, id: slot_id }) => self.joined(|this, found| {
                let elsewhere = this.builder.create_block();
                this.try_slot(id, index.into(), slot_id, found, elsewhere);
                this.enter_cold(elsewhere);
                let was_cold = std::mem::replace(&mut this.is_cold, true);
                let place = ask_site(this);
                this.is_cold = was_cold;
                place
            }),
            None => ask_site(self),
        };
        let val = self.fetch_result(place, 0);
        self.produce(val)
    }

    fn unprotected_object(&mut self, id: Value, protection: u16) -> Value {
        let protected = self.load_narrow(I16, self.vm, offsets::VM_WORLD + WorldLayout::WORLD_PROTECTED);
        let is_protected = self.mask(protected, protection.into());
        let (is_open, miss) = (self.compare(IntCC::Equal, is_protected, 0), self.miss(ExitReason::SlowPath));
        self.continue_if(is_open, miss);
        self.object(id, miss)
    }

    /// Gives `found` the place of a property that anyone may read, inherited along first parents if it is clear.
    fn try_slot(&mut self, id: Value, index: i32, slot_id: u64, found: Block, elsewhere: Block) {
        let WorldLayout { slots, positions, values, .. } = *WorldLayout::get();
        let object = self.object(id, elsewhere);
        let count = self.load(I64, object, slots.length);
        let has_slot = self.compare(IntCC::UnsignedGreaterThan, count, index.into());
        self.continue_if(has_slot, elsewhere);
        let (first, slot) =
            (self.load(I64, object, slots.pointer), slots.items + index * WorldLayout::SLOT_SIZE);
        let actual = self.load(I64, first, slot + WorldLayout::SLOT_ID);
        let is_same = self.compare(IntCC::Equal, actual, slot_id as i64);
        self.continue_if(is_same, elsewhere);
        let permissions = self.load(I64, first, slot + WorldLayout::SLOT_PERMISSIONS);
        let is_readable = self.mask(permissions, PropertyFlags::READ.0.into());
        self.continue_if(is_readable, elsewhere);

        let [search, unlisted, clear] = [(); 3].map(|()| self.builder.create_block());
        let holder = self.builder.append_block_param(search, I64);
        self.jump_with(search, &[object]);
        self.builder.switch_to_block(search);
        let (listed, own) = (self.load(I64, holder, positions.length), self.load(I64, holder, values.length));
        let is_listed = self.compare(IntCC::UnsignedGreaterThan, listed, index.into());
        self.continue_if(is_listed, unlisted);
        let first = self.load(I64, holder, positions.pointer);
        let position = self.load_narrow(I8, first, positions.items + index);
        let has_value = self.builder.ins().icmp(IntCC::UnsignedLessThan, position, own);
        self.continue_if(has_value, clear);
        let first = self.load(I64, holder, values.pointer);
        let place = self.element(first, position);
        self.jump_with(found, &[place]);

        // An object with too many values for byte-sized positions lists them another way.
        self.enter_block(unlisted);
        let (is_bare, has_positions) =
            (self.compare(IntCC::Equal, own, 0), self.compare(IntCC::NotEqual, listed, 0));
        let is_clear = self.builder.ins().bor(is_bare, has_positions);
        self.builder.ins().brif(is_clear, clear, &[], elsewhere, &[]);

        self.enter_block(clear);
        let parent = self.load(I64, holder, WorldLayout::OBJECT_FIRST_PARENT);
        let parent = self.object(parent, elsewhere);
        self.jump_with(search, &[parent]);
        self.builder.seal_block(search);
    }

    pub(super) fn set_property(&mut self) -> Step {
        let instruction = self.instruction();
        if instruction.dst.is_register() || self.expected_a(types::OBJ) != types::OBJ {
            return Step::Declined;
        }
        let place = self.property_place(helpers::property_slot as *const (), instruction.a, instruction.aux);
        let (old, new) = (self.load_value(types::ANY, place, 0), self.take(instruction.c));
        let new = self.own(new);
        self.store_value(new, place, 0);
        self.release(old);
        self.consume();
        Step::Continues
    }
}
