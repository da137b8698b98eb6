//! Lowering expressions.

use foldhash::HashSet;
use stampede_lang::ast::{Arg, BinaryOp, Expr, NodeId, Predefined, UnaryOp, VarId};
use stampede_lang::classic::Site;
use stampede_value::{Map, Value, with_stack};

use super::builder::{Builder, Dest, Mark};
use super::conditions::{Owed, order_bits};
use super::{LARGEST_CONSTANT, StackSlot, survey};
use crate::bytecode::{Handlers, Instruction, Opcode, Operand, Receives, type_constant};

impl Builder<'_> {
    /// Operands name variables directly, so a variable that one of `parts` assigns must be copied when read.
    pub(super) fn holding_operands<'e, R>(
        &mut self,
        parts: impl IntoIterator<Item = &'e Expr>,
        lower: impl FnOnce(&mut Self) -> R,
    ) -> R {
        if self.changing.is_some() {
            return lower(self);
        }
        let mut changing = HashSet::default();
        parts
            .into_iter()
            .for_each(|part| survey::assignments(part, &mut |variable| changing.extend([variable])));
        self.changing = Some(changing);
        let result = lower(self);
        self.changing = None;
        result
    }

    pub(super) fn is_unbuilt_args(&self, expr: &Expr) -> bool {
        survey::is_args(expr) && self.home(Predefined::Args as VarId) == Operand::NONE
    }

    /// The value of an expression that needs no instruction.
    pub(super) fn literal(&self, expr: &Expr) -> Option<Value> {
        match expr {
            Expr::Literal(value) => Some(value.clone()),
            Expr::Variable(variable) if self.home(*variable) == Operand::NONE => {
                type_constant(self.program.predefined_variable(*variable)?)
            }
            Expr::List(items) if items.is_empty() => Some(Value::list([])),
            Expr::Map(entries) if entries.is_empty() => Some(Map::new().into()),
            _ => None,
        }
    }

    fn can_hold(&self, variable: VarId) -> bool {
        !self.is_explicit() && self.changing.as_ref().is_none_or(|changing| !changing.contains(&variable))
    }

    /// Evaluates an expression, and keeps it on the stack until an instruction consumes it.
    pub(super) fn operand(&mut self, expr: &Expr) -> Operand {
        let operand = match expr {
            _ if let Some(value) = self.literal(expr) => self.constant(value),
            Expr::Variable(variable) if self.bound.contains(*variable) && self.can_hold(*variable) => {
                self.home(*variable)
            }
            Expr::Variable(variable) if self.options.debug && self.can_hold(*variable) => {
                self.variable(*variable, Dest::Discard);
                self.home(*variable)
            }
            _ => return self.temporary(expr),
        };
        self.stack.push(StackSlot::Value(operand));
        operand
    }

    /// For an operand of the very next instruction, which nothing can change before then.
    pub(super) fn operand_used_at_once(&mut self, expr: &Expr) -> Operand {
        match expr {
            Expr::Assign { target, .. } if let Expr::Variable(variable) = **target => {
                self.expression(expr, Dest::Discard);
                self.home(variable)
            }
            _ => self.operand(expr),
        }
    }

    pub(super) fn temporary(&mut self, expr: &Expr) -> Operand {
        self.expression(expr, Dest::Temporary);
        self.hold_top()
    }

    pub(super) fn hold_top(&mut self) -> Operand {
        self.stack.push(StackSlot::Value(self.top_temporary()));
        self.top_temporary()
    }

    pub(super) fn copy(&mut self, source: Operand, mark: Mark, dest: Dest) {
        match dest {
            Dest::Discard => self.release(mark),
            Dest::Temporary
                if source.is_temporary()
                    && source.offset() == mark.end as usize
                    && source == self.top_temporary() =>
            {
                self.reset(mark);
                self.push_temporary();
            }
            _ => self.produce(Instruction::on(Opcode::Move, &[source]), mark, dest),
        }
    }

    /// For what cannot write to a variable itself.
    pub(super) fn by_way_of_temporary(&mut self, dest: Dest, lower: impl FnOnce(&mut Self, Dest)) {
        let mark = self.mark();
        if let Dest::Variable(_) = dest {
            lower(self, Dest::Temporary);
            self.copy(self.top_temporary(), mark, dest);
        } else {
            lower(self, dest);
        }
    }

    pub(super) fn expression(&mut self, expr: &Expr, dest: Dest) {
        with_stack(|| match expr {
            _ if let Some(value) = self.literal(expr) => {
                if dest != Dest::Discard {
                    let constant = self.constant(value);
                    self.copy(constant, self.mark(), dest);
                }
            }
            Expr::Variable(variable) => self.variable(*variable, dest),
            Expr::And(left, right) | Expr::Or(left, right) => {
                let decisive = matches!(expr, Expr::Or(..));
                self.by_way_of_temporary(dest, |this, dest| this.short_circuit(left, right, decisive, dest));
            }
            Expr::Conditional { condition, then, otherwise } => {
                self.conditional(condition, then, otherwise, dest)
            }
            Expr::Catch { id, body, codes, fallback } => self.by_way_of_temporary(dest, |this, dest| {
                this.catch(*id, body, codes.as_deref(), fallback.as_deref(), dest);
            }),
            Expr::Assign { target, value } if let Expr::Variable(variable) = **target => {
                self.expression(value, Dest::Variable(variable));
                self.copy(self.home(variable), self.mark(), dest);
            }
            _ => {
                let mut children = Vec::new();
                survey::for_each_child(expr, &mut |child| children.push(child));
                self.holding_operands(children, |this| this.operation(expr, dest));
            }
        });
    }

    fn variable(&mut self, variable: VarId, dest: Dest) {
        let home = self.home(variable);
        if self.bound.contains(variable) {
            return self.copy(home, self.mark(), dest);
        }
        self.produce(
            Instruction { aux: variable, ..Instruction::on(Opcode::Load, &[home]) },
            self.mark(),
            dest,
        );
        if self.options.debug {
            self.bound.insert(variable);
        }
    }

    fn operation(&mut self, expr: &Expr, dest: Dest) {
        let mark = self.mark();
        let instruction = match expr {
            Expr::Assign { target, value } => return self.assign(target, value, dest),
            Expr::Scatter { targets, value } => return self.scatter(targets, value, dest),
            Expr::VerbCall { id, object, name, args } => {
                return self.call_verb(*id, object, name, args, dest);
            }
            Expr::BuiltinCall { id, name, args } => return self.call_builtin(*id, name, args, dest),
            Expr::List(items) => return self.list(items, dest),
            Expr::Map(entries) => return self.map(entries, dest),
            Expr::Property { object, name } => {
                let operands = [object, name].map(|part| self.operand(part));
                self.charge(1);
                self.property_access(Opcode::GetProperty, Opcode::GetNamed, &operands)
            }
            Expr::Index { base, index, .. } if self.is_unbuilt_args(base) => {
                self.stack.push(StackSlot::Value(Operand::ARGS));
                let [index] = self.subscripts(Operand::ARGS, [index]);
                self.charge(1);
                Instruction::on(Opcode::ArgAt, &[Operand::NONE, index])
            }
            Expr::Index { id, base, index } => {
                let base = self.operand(base);
                let [index] = self.subscripts(base, [index]);
                self.charge(1);
                self.wait_point(Site::Index(*id), mark, None);
                Instruction::on(Opcode::Index, &[base, index])
            }
            Expr::Range { base, from, to } => {
                let base = self.operand(base);
                let [from, to] = self.subscripts(base, [from, to]);
                self.charge(1);
                Instruction::on(Opcode::Slice, &[base, from, to])
            }
            Expr::First | Expr::Last => return self.end_of_subject(matches!(expr, Expr::Last), dest),
            Expr::Unary(op, inner) => {
                let inner = self.operand_used_at_once(inner);
                if *op == UnaryOp::Complement {
                    self.charge_unchecked()
                } else {
                    self.charge(1)
                }
                let op = match op {
                    UnaryOp::Negate => Opcode::Negate,
                    UnaryOp::Not => Opcode::Not,
                    UnaryOp::Complement => Opcode::Complement,
                };
                Instruction::on(op, &[inner])
            }
            Expr::Binary(op, left, right) => {
                let is_link = *op == BinaryOp::Add && matches!(**left, Expr::Binary(BinaryOp::Add, ..));
                let later_additions = std::mem::take(&mut self.later_additions);
                self.later_additions = if is_link { later_additions.saturating_add(1) } else { 0 };
                let operands = [left, right].map(|side| self.operand(side));
                let instruction = self.binary(*op, &operands);
                Instruction { detail: instruction.detail | later_additions, ..instruction }
            }
            _ => unreachable!("`expression` lowers the rest"),
        };
        self.produce(instruction, mark, dest);
    }

    fn binary(&mut self, op: BinaryOp, operands: &[Operand]) -> Instruction {
        let (opcode, is_extended) = match op {
            BinaryOp::Add => (Opcode::Add, false),
            BinaryOp::Subtract => (Opcode::Subtract, false),
            BinaryOp::Multiply => (Opcode::Multiply, false),
            BinaryOp::Divide => (Opcode::Divide, false),
            BinaryOp::Modulo => (Opcode::Modulo, false),
            BinaryOp::Equal | BinaryOp::NotEqual => (Opcode::Equal, false),
            BinaryOp::Less | BinaryOp::LessEqual | BinaryOp::Greater | BinaryOp::GreaterEqual => {
                (Opcode::Order, false)
            }
            BinaryOp::In => (Opcode::In, false),
            BinaryOp::Power => (Opcode::Power, true),
            BinaryOp::BitAnd => (Opcode::BitAnd, true),
            BinaryOp::BitOr => (Opcode::BitOr, true),
            BinaryOp::BitXor => (Opcode::BitXor, true),
            BinaryOp::ShiftLeft => (Opcode::ShiftLeft, true),
            BinaryOp::ShiftRight => (Opcode::ShiftRight, true),
        };
        if is_extended {
            self.charge_unchecked()
        } else {
            self.charge(1)
        }
        Instruction {
            when: op == BinaryOp::Equal,
            detail: order_bits(op).unwrap_or(0),
            ..Instruction::on(opcode, operands)
        }
    }

    /// `operands` are the object, the name and perhaps a value.
    pub(super) fn property_access(
        &mut self,
        cached: Opcode,
        named: Opcode,
        operands: &[Operand],
    ) -> Instruction {
        let name = self.constants.get(operands[1].index()).filter(|_| operands[1].is_constant());
        let Some(Value::Str(name)) = name else { return Instruction::on(named, operands) };
        self.property_sites.push(name.clone());
        Instruction { aux: self.property_sites.len() as u32 - 1, ..Instruction::on(cached, operands) }
    }

    /// Evaluates what stands between the brackets after `base`.
    pub(super) fn subscripts<const N: usize>(&mut self, base: Operand, exprs: [&Expr; N]) -> [Operand; N] {
        self.subjects.push(base.borrowed());
        let operands = exprs.map(|expr| self.operand(expr));
        self.subjects.pop();
        operands
    }

    fn end_of_subject(&mut self, is_last: bool, dest: Dest) {
        let mark = self.mark();
        let instruction =
            match *self.subjects.last().expect("the parser checks that brackets enclose each `$`") {
                Operand::ARGS if is_last => Instruction::new(Opcode::ArgCount),
                Operand::ARGS => {
                    let aux = Predefined::Args as u32;
                    self.produce(
                        Instruction { aux, ..Instruction::new(Opcode::Predefined) },
                        mark,
                        Dest::Temporary,
                    );
                    Instruction::on(Opcode::First, &[self.top_temporary()])
                }
                subject => Instruction::on(if is_last { Opcode::Last } else { Opcode::First }, &[subject]),
            };
        self.produce(instruction, mark, dest);
    }

    fn short_circuit(&mut self, left: &Expr, right: &Expr, decisive: bool, dest: Dest) {
        let (mark, done) = (self.mark(), self.label());
        let bound_if_decided = if dest == Dest::Discard {
            self.branch(left, decisive, done, Owed::BY_A_TEST)
        } else {
            let value = self.temporary(left).borrowed();
            self.charge(1);
            self.jump(
                Instruction { when: decisive, ..Instruction::on(Opcode::JumpIf, &[value]) },
                self.mark(),
                done,
            );
            self.release(mark);
            self.bound.clone()
        };
        self.expression(right, dest);
        self.bind(done);
        self.bound.intersect(&bound_if_decided);
    }

    fn conditional(&mut self, condition: &Expr, then: &Expr, otherwise: &Expr, dest: Dest) {
        let (mark, if_false, done) = (self.mark(), self.label(), self.label());
        let bound_if_false = self.branch(condition, false, if_false, Owed::BY_A_TEST);
        self.expression(then, dest);
        self.go_to(done);
        let bound_if_true = std::mem::replace(&mut self.bound, bound_if_false);
        self.reset(mark);
        self.bind(if_false);
        self.expression(otherwise, dest);
        self.bind(done);
        self.bound.intersect(&bound_if_true);
    }

    fn catch(&mut self, id: NodeId, body: &Expr, codes: Option<&[Arg]>, fallback: Option<&Expr>, dest: Dest) {
        let (mark, done) = (self.mark(), self.label());
        let receives =
            if fallback.is_some() || dest == Dest::Discard { Receives::Nothing } else { Receives::Code };
        let arm = self.handler(id, codes, receives);
        self.charge_unchecked();
        self.stack.push(StackSlot::Catch(1));
        let bound_before = self.bound.clone();
        self.in_scope(mark, Handlers::Except([arm].into()), |this| this.expression(body, dest));
        if dest == Dest::Discard {
            self.release(mark)
        } else {
            self.copy(self.top_temporary(), mark, dest)
        }
        self.go_to(done);
        self.reset(mark);
        let bound_by_body = std::mem::replace(&mut self.bound, bound_before);
        self.bind(arm.target);
        match fallback {
            Some(fallback) => self.expression(fallback, dest),
            None => {
                if receives == Receives::Code {
                    self.push_temporary();
                }
                // The classic code indexes the exception to get its code.
                self.charge(1);
            }
        }
        self.bind(done);
        self.bound.intersect(&bound_by_body);
    }

    /// A map with all the keys of a literal and those of its values that are literals too. There is none if a
    /// task could be saved with the map part built, if a key is repeated, or if anything could happen between the
    /// entry at which this map passes its size limit and the later one at which the old servers' would.
    fn laid_out(&self, entries: &[(Expr, Expr)]) -> Option<Map> {
        if !self.options.debug {
            return None;
        }
        let mut map = Map::with_capacity(entries.len());
        for (key, value) in entries {
            let key = self.literal(key).filter(|key| key.is_key() && survey::only_computes(value))?;
            let is_new = map.insert(key, self.literal(value).unwrap_or_default()).is_none();
            if !is_new || Value::from(map.clone()).bytes() > LARGEST_CONSTANT {
                return None;
            }
        }
        Some(map)
    }

    /// The old servers evaluate each value before its key.
    fn map(&mut self, entries: &[(Expr, Expr)], dest: Dest) {
        let (mark, laid_out) = (self.mark(), self.laid_out(entries));
        let is_laid_out = laid_out.is_some();
        let mut map = self.operand(&Expr::Literal(laid_out.unwrap_or_default().into()));
        for (key, value) in entries {
            if is_laid_out && self.literal(value).is_some() {
                continue;
            }
            let [value, key] = [value, key].map(|part| self.operand(part));
            self.produce(Instruction::on(Opcode::MapInsert, &[map, key, value]), mark, Dest::Temporary);
            map = self.hold_top();
        }
        self.copy(map, mark, dest);
    }
}
