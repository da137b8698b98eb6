//! Any instruction at all, as a call of the function that the interpreter uses.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_vm::abi::{offsets, operation_function};
use stampede_vm::bytecode::{Intrinsic, Opcode, Operand};
use stampede_vm::tier::{Status, history};

use super::{Step, Translator};
use crate::flow::{self, is_branch};
use crate::types::{self, TypeSet};

impl Translator<'_> {
    pub(super) fn call_operation(&mut self) -> Step {
        self.store_temporaries(usize::MAX);
        self.require_header();
        for register in flow::registers_written(self.request, self.instruction()) {
            self.state.subscripts.forget(register);
        }
        let function = self.address(operation_function(self.instruction().op) as usize);
        let (instruction, ticks) = (self.instruction_address(self.at), self.exact_ticks());
        let results = self.call(function, &[self.vm, self.frame, ticks, instruction], 2);
        self.after_operation(results[0], results[1])
    }

    /// The ticks left with the current instruction paid for, but not the rest of its run.
    pub(super) fn exact_ticks(&mut self) -> Value {
        let ticks = self.builder.use_var(self.ticks);
        self.add(ticks, self.flow.ticks_after[self.at])
    }

    /// Goes where the VM's `status` for the current instruction says.
    pub(super) fn after_operation(&mut self, status: Value, exact_ticks: Value) -> Step {
        let instruction = self.instruction();
        let ticks = self.add(exact_ticks, -self.flow.ticks_after[self.at]);
        self.builder.def_var(self.ticks, ticks);
        let before = self.state.clone();
        let (next, other) = (self.builder.create_block(), self.builder.create_block());
        self.builder.ins().brif(status, other, &[], next, &[]);

        if is_branch(instruction.op) {
            self.enter_block(other);
            self.when_equal(status, Status::Taken as i64, |this| {
                this.follow(history::TAKEN, instruction.target as usize)
            });
            self.state = before.clone();
        } else {
            self.enter_cold(other);
        }
        if flow::has_failed(instruction) || is_leaving(instruction.op) {
            self.when_equal(status, Status::Jump as i64, |this| this.resume_after_jump(status, exact_ticks));
        }
        self.pass_on(status, exact_ticks);

        self.enter_block(next);
        self.state = before;
        if matches!(instruction.op, Opcode::Leave | Opcode::ReturnThrough) {
            self.pass_on(status, exact_ticks);
            return Step::Ended;
        }
        self.assume_results(self.result_types());
        if is_branch(instruction.op) {
            self.follow(history::PASSED, self.at + 1);
            return Step::Ended;
        }
        Step::Continues
    }

    /// `body` must end its block.
    fn when_equal(&mut self, value: Value, number: i64, body: impl FnOnce(&mut Self)) {
        let (is_equal, otherwise) = (self.compare(IntCC::Equal, value, number), self.builder.create_block());
        self.continue_if(is_equal, otherwise);
        body(self);
        self.enter_cold(otherwise);
    }

    /// Stays in machine code if the frame is now at one of the places that this instruction can lead to.
    fn resume_after_jump(&mut self, status: Value, ticks: Value) {
        let instruction = self.instruction();
        let now = self.load(I64, self.frame, offsets::FRAME_INSTRUCTION);
        let before = self.state.clone();
        let resume = |this: &mut Self, target: usize, prepare: &dyn Fn(&mut Self)| {
            let address = this.request.instructions_address + target * size_of_val(instruction);
            this.when_equal(now, address as i64, |this| {
                this.state = before.clone();
                prepare(this);
                this.go_to(target);
            });
        };
        let may_complete = !self.request.debug
            || matches!(instruction.op, Opcode::Index | Opcode::SetIndex | Opcode::Intrinsic);
        if may_complete && !instruction.is_call() && !is_leaving(instruction.op) {
            let target = if instruction.jumps_on_error() { instruction.target as usize } else { self.at + 1 };
            resume(self, target, &|this| this.assume_register(instruction.dst, types::ANY));
        }
        for (target, base) in flow::handlers_around(self.request, self.at) {
            resume(self, target, &|this| this.state.types[base as usize / 16..].fill(types::ANY));
        }
        if instruction.op == Opcode::EndFinally {
            let leaves =
                self.request.instructions[..self.at].iter().filter(|other| other.op == Opcode::Leave);
            for leave in
                leaves.filter(|leave| leave.first_consumed <= instruction.first_consumed).rev().take(4)
            {
                resume(self, leave.target as usize, &|_| {});
            }
        }
        self.pass_on(status, ticks);
    }

    fn assume_register(&mut self, operand: Operand, types: TypeSet) {
        if operand.is_register() {
            self.assume(operand.index(), types);
        }
    }

    fn assume_results(&mut self, result: TypeSet) {
        let instruction = self.instruction();
        match instruction.op {
            Opcode::Scatter => {
                for (target, _) in &self.request.scatters[instruction.aux as usize].targets {
                    self.assume_register(*target, types::ANY);
                }
                return;
            }
            Opcode::ForRange => {
                for counter in [instruction.a, instruction.b] {
                    self.assume_register(counter, result);
                }
            }
            Opcode::ForList => {
                for cursor_or_key in [instruction.b, instruction.c] {
                    self.assume_register(cursor_or_key, types::ANY);
                }
            }
            _ => {}
        }
        self.assume_register(instruction.dst, result);
    }

    /// What the instruction can give when it succeeds.
    pub(super) fn result_types(&self) -> TypeSet {
        use Opcode::*;
        let instruction = self.instruction();
        let a = self.types_of(instruction.a);
        let like_a = |allowed: TypeSet| if a & allowed == 0 { allowed } else { a & allowed };
        match instruction.op {
            Not | Equal | Order | In | ArgCount | Fork => types::INT,
            BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight | Complement => types::INT,
            Add if types::within(a, types::SEQUENCE) => a,
            Subtract | Multiply | Divide | Modulo | Power | Negate => types::INT | types::FLOAT,
            MakeList => types::LIST,
            Slice | SetIndex | SetRange | MapInsert => like_a(types::SEQUENCE | types::MAP),
            ForRange => like_a(types::INT | types::OBJ),
            Intrinsic => intrinsic_result(instruction.intrinsic),
            _ => types::ANY,
        }
    }
}

fn intrinsic_result(intrinsic: Option<Intrinsic>) -> TypeSet {
    use Intrinsic::*;
    match intrinsic {
        Some(Length | TypeOf | Valid | ToInt) => types::INT,
        Some(ListAppend | ListInsert | ListDelete | SetAdd | SetRemove) => types::LIST,
        _ => types::ANY,
    }
}

fn is_leaving(op: Opcode) -> bool {
    matches!(op, Opcode::Leave | Opcode::ReturnThrough | Opcode::EndFinally)
}
