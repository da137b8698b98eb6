//! Properties of numbered objects, through the site's cache.

use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::types::I64;
use stampede_vm::instruction::Operand;
use stampede_vm::native::{ExitReason, helpers, offsets};

use super::{Step, Translator};
use crate::types;

impl Translator<'_> {
    /// Where the property's value is, according to `helper`.
    pub(super) fn property_place(&mut self, helper: *const (), object: Operand, site: u32) -> Value {
        let object = self.guard(object, types::OBJ).payload;
        let site = self.address(self.request.property_sites[site as usize]);
        let programmer = self.load(I64, self.frame, offsets::FRAME_PROGRAMMER);
        let place = self.ask(helper, &[self.vm, object, site, programmer]);
        self.require(place, ExitReason::SlowPath);
        place
    }

    fn find_property(&mut self, helper: *const ()) -> Option<Value> {
        let instruction = self.instruction();
        (self.expected_a(types::OBJ) == types::OBJ)
            .then(|| self.property_place(helper, instruction.a, instruction.aux))
    }

    pub(super) fn get_property(&mut self) -> Step {
        let Some(place) = self.find_property(helpers::peek_property as *const ()) else {
            return Step::Declined;
        };
        let val = self.load_value(types::ANY, place, 0);
        self.produce(val)
    }

    pub(super) fn set_property(&mut self) -> Step {
        if self.instruction().dst.is_register() {
            return Step::Declined;
        }
        let Some(place) = self.find_property(helpers::property_slot as *const ()) else {
            return Step::Declined;
        };
        let (old, new) = (self.load_value(types::ANY, place, 0), self.take(self.instruction().c));
        let new = self.own(new);
        self.store_value(new, place, 0);
        self.release(old);
        self.consume();
        Step::Continues
    }
}
