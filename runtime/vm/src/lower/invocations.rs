//! Lowering calls, and the lists that their arguments and list literals share a syntax with.

use stampede_lang::ast::{Arg, Expr, NodeId};
use stampede_lang::classic::Site;
use stampede_value::Value;

use super::builder::{Builder, Dest, Mark};
use super::{LARGEST_CONSTANT, LowerError, StackSlot, survey};
use crate::bytecode::{Instruction, Intrinsic, Opcode, Operand};

pub(super) fn is_length_of_args(name: &str, args: &[Arg]) -> bool {
    name == "length" && matches!(args, [Arg { splice: false, value }] if survey::is_args(value))
}

fn intrinsic(name: &str, count: usize) -> Option<Intrinsic> {
    Some(match (name, count) {
        ("length", 1) => Intrinsic::Length,
        ("typeof", 1) => Intrinsic::TypeOf,
        ("valid", 1) => Intrinsic::Valid,
        ("toint" | "tonum", 1) => Intrinsic::ToInt,
        ("tofloat", 1) => Intrinsic::ToFloat,
        ("abs", 1) => Intrinsic::Abs,
        ("sqrt", 1) => Intrinsic::Sqrt,
        ("min", 2 | 3) => Intrinsic::Min,
        ("max", 2 | 3) => Intrinsic::Max,
        ("caller_perms", 0) => Intrinsic::CallerPerms,
        ("ticks_left", 0) => Intrinsic::TicksLeft,
        ("listappend", 2 | 3) => Intrinsic::ListAppend,
        ("listinsert", 2 | 3) => Intrinsic::ListInsert,
        ("listdelete", 2) => Intrinsic::ListDelete,
        ("listset", 3) => Intrinsic::ListSet,
        ("setadd", 2) => Intrinsic::SetAdd,
        ("setremove", 2) => Intrinsic::SetRemove,
        ("mapdelete", 2) => Intrinsic::MapDelete,
        _ => return None,
    })
}

impl Builder<'_> {
    /// Evaluates items into operands that stand for one list on the classic stack.
    fn items(&mut self, items: &[Arg]) -> Vec<Operand> {
        let mark = self.mark();
        let mut operands: Vec<Operand> = Vec::new();
        for (index, item) in items.iter().enumerate() {
            if operands.len() >= if self.is_explicit() { 1 } else { Instruction::MOST_OPERANDS } {
                self.make_list(&operands, mark, Dest::Temporary);
                operands = vec![self.top_temporary().spliced()];
            }
            let end = self.end;
            self.reset(mark);
            self.end = end;
            self.stack.extend((index > 0).then(|| StackSlot::List(operands.clone())));
            let is_args = item.splice && self.is_unbuilt_args(&item.value);
            let operand = if is_args { Operand::ARGS } else { self.operand(&item.value) };
            self.charge(u32::from(index == 0));
            // `MakeList` finds a bad splice too, but only in time for the last one.
            if item.splice && !is_args && self.options.debug && (index == 0 || index + 1 < items.len()) {
                self.emit(Instruction::on(Opcode::CheckList, &[operand.borrowed()]));
            }
            operands.push(if item.splice { operand.spliced() } else { operand });
        }
        operands
    }

    fn make_list(&mut self, operands: &[Operand], mark: Mark, dest: Dest) {
        let mut instruction = self.with_list(Instruction::new(Opcode::MakeList), operands);
        if let [first, rest @ ..] = operands
            && first.is_splice()
            && first.is_register()
            && rest.iter().all(|other| other.unspliced() != first.unspliced())
        {
            instruction.a = first.unspliced();
        }
        self.produce(instruction, mark, dest);
    }

    /// A list of literals is built once, if it is too small for any size limit.
    fn constant_list(&mut self, items: &[Arg]) -> Option<Operand> {
        let values = items.iter().map(|item| self.literal(&item.value).filter(|_| !item.splice));
        let list = Value::List(values.collect::<Option<_>>()?);
        (list.bytes() <= LARGEST_CONSTANT).then(|| {
            self.charge(u32::from(!items.is_empty()));
            self.constant(list)
        })
    }

    pub(super) fn list(&mut self, items: &[Arg], dest: Dest) {
        let mark = self.mark();
        match self.constant_list(items) {
            Some(constant) => self.copy(constant, mark, dest),
            None => {
                let operands = self.items(items);
                self.make_list(&operands, mark, dest);
            }
        }
    }

    /// A list as one operand: a constant or a temporary.
    pub(super) fn held_list(&mut self, items: &[Arg]) -> Operand {
        self.constant_list(items).unwrap_or_else(|| {
            self.holding_operands(items.iter().map(|item| &item.value), |this| {
                this.list(items, Dest::Temporary)
            });
            self.top_temporary()
        })
    }

    /// Either operands without splices, or one splice.
    fn arguments(&mut self, args: &[Arg]) -> Vec<Operand> {
        let mark = self.mark();
        let operands = self.items(args);
        if operands.len() > 1 && operands.iter().any(|operand| operand.is_splice()) {
            self.make_list(&operands, mark, Dest::Temporary);
            return vec![self.top_temporary().spliced()];
        }
        operands
    }

    fn call(&mut self, id: NodeId, instruction: Instruction, args: &[Operand], mark: Mark, dest: Dest) {
        let instruction = self.with_list(instruction, args);
        self.charge(1);
        self.wait_point(Site::Call(id), mark, None);
        self.produce(instruction, mark, dest);
    }

    pub(super) fn call_verb(&mut self, id: NodeId, object: &Expr, name: &Expr, args: &[Arg], dest: Dest) {
        self.by_way_of_temporary(dest, |this, dest| {
            let mark = this.mark();
            let operands = [object, name].map(|part| this.operand(part));
            let args = this.arguments(args);
            this.call_sites += 1;
            let instruction =
                Instruction { aux: this.call_sites - 1, ..Instruction::on(Opcode::CallVerb, &operands) };
            this.call(id, instruction, &args, mark, dest);
        });
    }

    pub(super) fn call_builtin(&mut self, id: NodeId, name: &str, args: &[Arg], dest: Dest) {
        let mark = self.mark();
        let aux = (self.options.find_builtin)(name).unwrap_or_else(|| {
            self.error = Some(LowerError::UnknownBuiltin(name.to_owned()));
            0
        });
        if is_length_of_args(name, args) && self.is_unbuilt_args(&args[0].value) {
            self.charge(1);
            let intrinsic = Some(Intrinsic::ArgCount);
            return self.call(
                id,
                Instruction { aux, intrinsic, ..Instruction::new(Opcode::Intrinsic) },
                &[],
                mark,
                dest,
            );
        }
        let is_plain = !self.is_explicit() && args.iter().all(|arg| !arg.splice);
        if let intrinsic @ Some(_) = intrinsic(name, args.len()).filter(|_| is_plain) {
            let operands = self.items(args);
            return self.call(
                id,
                Instruction { aux, intrinsic, ..Instruction::on(Opcode::Intrinsic, &operands) },
                &[],
                mark,
                dest,
            );
        }
        self.by_way_of_temporary(dest, |this, dest| {
            let args = this.arguments(args);
            let op = if name == "pass" { Opcode::Pass } else { Opcode::CallBuiltin };
            this.call(id, Instruction { aux, ..Instruction::new(op) }, &args, mark, dest);
        });
    }
}
