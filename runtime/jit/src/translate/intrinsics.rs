//! The built-ins that need no call.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::NOTHING;
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::Intrinsic;
use stampede_vm::tier::ExitReason;

use super::registers::Val;
use super::{Step, Translator};
use crate::types;

impl Translator<'_> {
    pub(super) fn intrinsic(&mut self) -> Step {
        let instruction = self.instruction();
        let Some(intrinsic) = instruction.intrinsic else { return Step::Declined };
        let kind = self.expected_a(if intrinsic == Intrinsic::Valid { types::OBJ } else { types::INT });
        let val = match (intrinsic, kind) {
            (Intrinsic::Length, _) => return self.length(),
            (Intrinsic::ArgCount, _) => return self.argument_count(),
            (Intrinsic::TypeOf, _) => {
                let val = self.read(instruction.a);
                let tag = self.tag(val);
                Val::of(types::INT, self.mask(tag, 15))
            }
            (Intrinsic::Valid, types::OBJ) => {
                let id = self.guard(instruction.a, kind).payload;
                Val::of(types::INT, self.is_valid(id))
            }
            (Intrinsic::ToInt, types::INT | types::OBJ) => {
                Val::of(types::INT, self.guard(instruction.a, kind).payload)
            }
            (Intrinsic::ToInt | Intrinsic::ToFloat | Intrinsic::Abs, types::INT | types::FLOAT) => {
                let number = self.guard(instruction.a, kind);
                self.convert(intrinsic, number)
            }
            (Intrinsic::Min | Intrinsic::Max, _) => {
                let Some((a, b)) = self.guard_pair(types::INT | types::FLOAT) else { return Step::Declined };
                let c = (!instruction.c.is_special())
                    .then(|| self.guard_for(ExitReason::SlowPath, instruction.c, a.types));
                let is_max = intrinsic == Intrinsic::Max;
                [b].into_iter()
                    .chain(c)
                    .fold(a, |best, other| Val::of(a.types, self.extreme(is_max, best, other.payload)))
            }
            (Intrinsic::Sqrt, types::FLOAT) => {
                let (number, zero) =
                    (self.guard(instruction.a, kind).payload, self.builder.ins().f64const(0.0));
                let has_root = self.builder.ins().fcmp(FloatCC::GreaterThanOrEqual, number, zero);
                self.require(has_root, ExitReason::Arithmetic);
                Val::of(types::FLOAT, self.builder.ins().sqrt(number))
            }
            (Intrinsic::CallerPerms, _) => Val::of(types::OBJ, self.caller_perms()),
            (Intrinsic::TicksLeft, _) => {
                let ticks = self.exact_ticks();
                Val::of(types::INT, self.add(ticks, instruction.late_ticks.into()))
            }
            _ => return Step::Declined,
        };
        self.produce(val)
    }

    fn convert(&mut self, intrinsic: Intrinsic, number: Val) -> Val {
        let payload = number.payload;
        match (intrinsic, number.types) {
            (Intrinsic::ToFloat, types::INT) => {
                Val::of(types::FLOAT, self.builder.ins().fcvt_from_sint(F64, payload))
            }
            (Intrinsic::Abs, types::INT) => Val::of(types::INT, self.builder.ins().iabs(payload)),
            (Intrinsic::Abs, _) => Val::of(types::FLOAT, self.builder.ins().fabs(payload)),
            (Intrinsic::ToInt, _) => {
                let (size, limit) =
                    (self.builder.ins().fabs(payload), self.builder.ins().f64const(i64::MAX as f64));
                let fits = self.builder.ins().fcmp(FloatCC::LessThan, size, limit);
                self.require(fits, ExitReason::Arithmetic);
                Val::of(types::INT, self.builder.ins().fcvt_to_sint_sat(I64, payload))
            }
            _ => number,
        }
    }

    fn extreme(&mut self, is_max: bool, a: Val, b: Value) -> Value {
        match (a.types, is_max) {
            (types::INT, true) => self.builder.ins().smax(a.payload, b),
            (types::INT, false) => self.builder.ins().smin(a.payload, b),
            _ => {
                let beats = if is_max { FloatCC::GreaterThan } else { FloatCC::LessThan };
                let b_wins = self.builder.ins().fcmp(beats, b, a.payload);
                self.builder.ins().select(b_wins, b, a.payload)
            }
        }
    }

    fn is_valid(&mut self, id: Value) -> Value {
        self.joined(|this, done| {
            let (invalid, yes) = (this.builder.create_block(), this.word(1));
            this.object(id, invalid);
            this.jump_with(done, &[yes]);
            this.enter_block(invalid);
            this.word(0)
        })
    }

    fn caller_perms(&mut self) -> Value {
        if let Some(callers) = self.inlined_calls.len().checked_sub(1) {
            return self.programmer_at(callers);
        }
        self.joined(|this, done| {
            let (caller, nobody) = (this.load(I64, this.frame, offsets::FRAME_CALLER), this.word(NOTHING));
            this.continue_or_give(caller, done, nobody);
            this.load(I64, caller, offsets::FRAME_PROGRAMMER)
        })
    }
}
