//! Lowering statements.

use stampede_lang::ast::{Arg, ExceptArm, Expr, IfArm, NodeId, Stmt, StmtKind, VarId};
use stampede_lang::classic::Site;
use stampede_value::{Value, with_stack};

use super::StackSlot;
use super::builder::{Builder, Dest, Label, LoopExits, Mark};
use super::conditions::Owed;
use crate::bytecode::{Arm, Handlers, Instruction, Opcode, Operand, Receives, ScopeId, reason};

impl Builder<'_> {
    pub(super) fn block(&mut self, body: &[Stmt]) {
        for statement in body {
            self.set_line(statement.line);
            with_stack(|| self.statement(&statement.kind));
        }
    }

    fn statement(&mut self, statement: &StmtKind) {
        match statement {
            StmtKind::Expr(Expr::Scatter { targets, value }) if self.is_unbuilt_args(value) => {
                self.scatter_from(Operand::ARGS, Operand::NONE, targets);
            }
            StmtKind::Expr(expr) => self.expression(expr, Dest::Discard),
            StmtKind::If { arms, otherwise } => self.if_statement(arms, otherwise),
            StmtKind::ForList { value, key, source, body } => self.for_list(*value, *key, source, body),
            StmtKind::ForRange { variable, from, to, body } => self.for_range(*variable, from, to, body),
            StmtKind::While { name, condition, body } => self.while_loop(*name, condition, body),
            StmtKind::Fork { name, delay, body } => self.fork(*name, delay, body),
            StmtKind::Return(value) => self.return_statement(value.as_ref()),
            StmtKind::TryExcept { body, arms } => self.try_except(body, arms),
            StmtKind::TryFinally { id, body, cleanup } => self.try_finally(*id, body, cleanup),
            StmtKind::Break(name) => self.leave_loop(*name, |exits| exits.done),
            StmtKind::Continue(name) => self.leave_loop(*name, |exits| exits.next),
        }
    }

    fn if_statement(&mut self, arms: &[IfArm], otherwise: &[Stmt]) {
        let done = self.label();
        let mut bound_after = self.bound.clone();
        bound_after.fill();
        for (index, arm) in arms.iter().enumerate() {
            self.set_line(arm.line);
            let next_arm = self.label();
            let bound_if_false = self.branch(&arm.condition, false, next_arm, Owed::BY_A_TEST);
            self.block(&arm.body);
            if index + 1 < arms.len() || !otherwise.is_empty() {
                self.go_to(done);
            }
            bound_after.intersect(&std::mem::replace(&mut self.bound, bound_if_false));
            self.bind(next_arm);
        }
        self.block(otherwise);
        self.bind(done);
        self.bound.intersect(&bound_after);
    }

    /// `step` is the loop's head: it jumps to the label it is given when the loop is over.
    fn repeat(
        &mut self,
        mark: Mark,
        names: [Option<VarId>; 2],
        body: &[Stmt],
        step: impl FnOnce(&mut Self, Label),
    ) {
        let (head, next, done, line) = (self.label(), self.label(), self.label(), self.place.line);
        self.bind(head);
        let entry_point = self.entry_points.len() as u32;
        self.entry_points.push(self.instructions.len() as u32);
        let bound_before = self.bound.clone();
        step(self, done);
        names.into_iter().flatten().for_each(|variable| self.bound.insert(variable));
        self.loops.push(LoopExits { names, next, done, end: self.end, scope: self.place.scope });
        self.block(body);
        self.loops.pop();
        self.bind(next);
        self.set_line(line);
        self.wait_point(Site::Loop(line), self.mark(), None);
        self.jump(Instruction { aux: entry_point, ..Instruction::new(Opcode::Loop) }, self.mark(), head);
        self.bind(done);
        self.release(mark);
        self.bound = bound_before;
    }

    fn for_list(&mut self, value: VarId, key: Option<VarId>, source: &Expr, body: &[Stmt]) {
        let mark = self.mark();
        let source = self.temporary(source).borrowed();
        self.produce(Instruction::on(Opcode::ForStart, &[source]), self.mark(), Dest::Temporary);
        let cursor = self.top_temporary().borrowed();
        self.stack.push(StackSlot::Cursor(cursor));
        self.repeat(mark, [Some(value), key], body, |this, done| {
            if this.options.dialect.checks_ticks_in_for_list() {
                this.charge(1)
            } else {
                this.charge_unchecked()
            }
            let key = key.map_or(Operand::NONE, |key| this.home(key));
            let step = Instruction {
                dst: this.home(value),
                ..Instruction::on(Opcode::ForList, &[source, cursor, key])
            };
            this.jump(step, this.mark(), done);
        });
    }

    fn for_range(&mut self, variable: VarId, from: &Expr, to: &Expr, body: &[Stmt]) {
        let mark = self.mark();
        let bounds = [from, to].map(|bound| self.temporary(bound).borrowed());
        self.repeat(mark, [Some(variable), None], body, |this, done| {
            this.charge(1);
            let step = Instruction { dst: this.home(variable), ..Instruction::on(Opcode::ForRange, &bounds) };
            this.jump(step, this.mark(), done);
        });
    }

    fn while_loop(&mut self, name: Option<VarId>, condition: &Expr, body: &[Stmt]) {
        self.repeat(self.mark(), [name, None], body, |this, done| {
            let Some(name) = name else {
                this.branch(condition, false, done, Owed::BY_A_TEST);
                return;
            };
            let mark = this.mark();
            let value = this.operand(condition);
            this.charge_unchecked();
            this.emit_consuming(
                Instruction { dst: this.home(name), ..Instruction::on(Opcode::Move, &[value]) },
                mark,
            );
            this.jump(Instruction::on(Opcode::JumpIf, &[this.home(name)]), mark, done);
        });
    }

    fn fork(&mut self, name: Option<VarId>, delay: &Expr, body: &[Stmt]) {
        let mark = self.mark();
        let delay = self.operand(delay);
        let mut child = self.for_fork_body();
        name.into_iter().for_each(|name| child.bound.insert(name));
        match child.finish(body, self.place.line + 1) {
            Ok((code, wait_points)) => {
                self.forks.push(code);
                self.fork_wait_points.extend(wait_points);
            }
            Err(error) => self.error = Some(error),
        }
        self.charge(1);
        let (dst, aux) =
            (name.map_or(Operand::NONE, |name| self.home(name)), (self.forks.len() as u32).wrapping_sub(1));
        self.emit_consuming(Instruction { dst, aux, ..Instruction::on(Opcode::Fork, &[delay]) }, mark);
    }

    /// Whether a `finally` lies between here and `outer`.
    fn crosses_finally(&self, outer: Option<ScopeId>) -> bool {
        std::iter::successors(self.place.scope, |scope| self.scopes[*scope as usize].parent)
            .take_while(|scope| Some(*scope) != outer)
            .any(|scope| matches!(self.scopes[scope as usize].handlers, Handlers::Finally(_)))
    }

    fn return_statement(&mut self, value: Option<&Expr>) {
        let mark = self.mark();
        let value = match value {
            Some(value) => self.operand(value),
            None => self.constant(Value::ZERO),
        };
        let op = if self.crosses_finally(None) { Opcode::ReturnThrough } else { Opcode::Return };
        if let Some(last) = self.instructions.last_mut().filter(|last| last.dst == value && last.may_edit()) {
            last.is_returned = op == Opcode::Return;
        }
        self.emit_consuming(Instruction::on(op, &[value]), mark);
        self.bound.fill();
    }

    fn leave_loop(&mut self, name: Option<VarId>, exit: fn(&LoopExits) -> Label) {
        let exits = self.loops.iter().rfind(|exits| name.is_none() || exits.names.contains(&name));
        let exits = exits.expect("the parser checks that a loop encloses each exit");
        let (to, here, mut there) = (exit(exits), self.mark(), self.mark());
        there.end = exits.end;
        let op = if self.crosses_finally(exits.scope) { Opcode::Leave } else { Opcode::Jump };
        let aux = exits.scope.map_or(0, |scope| scope + 1);
        self.charge_unchecked();
        self.wait_point(Site::Exit(self.place.line), here, None);
        self.jump(Instruction { aux, ..Instruction::new(op) }, there, to);
        self.reset(here);
        self.bound.fill();
    }

    /// Evaluates the codes that a handler accepts.
    pub(super) fn handler(&mut self, id: NodeId, codes: Option<&[Arg]>, receives: Receives) -> Arm {
        let codes = match codes {
            Some(codes) => self.held_list(codes),
            None => self.constant(Value::ZERO),
        };
        self.stack.extend([StackSlot::Value(codes), StackSlot::Handler(id)]);
        Arm { codes: codes.borrowed(), target: self.label(), receives }
    }

    fn try_except(&mut self, body: &[Stmt], arms: &[ExceptArm]) {
        let (mark, done) = (self.mark(), self.label());
        let handlers: Box<[Arm]> = arms
            .iter()
            .map(|arm| {
                self.set_line(arm.line);
                let receives = if arm.variable.is_some() { Receives::Everything } else { Receives::Nothing };
                self.handler(arm.id, arm.codes.as_deref(), receives)
            })
            .collect();
        self.charge_unchecked();
        self.stack.push(StackSlot::Catch(arms.len()));
        let bound_before = self.bound.clone();
        self.in_scope(mark, Handlers::Except(handlers.clone()), |this| this.block(body));
        let mut bound_after = self.bound.clone();
        for (arm, handler) in arms.iter().zip(&handlers) {
            self.jump(Instruction::new(Opcode::Jump), mark, done);
            self.bind(handler.target);
            self.set_line(arm.line);
            self.bound = bound_before.clone();
            if let Some(variable) = arm.variable {
                let exception = self.push_temporary();
                self.produce(Instruction::on(Opcode::Move, &[exception]), mark, Dest::Variable(variable));
            }
            self.block(&arm.body);
            bound_after.intersect(&self.bound);
        }
        self.bind(done);
        self.bound = bound_after;
    }

    fn try_finally(&mut self, id: NodeId, body: &[Stmt], cleanup: &[Stmt]) {
        let (mark, handler) = (self.mark(), self.label());
        self.charge_unchecked();
        self.stack.push(StackSlot::Finally(id));
        let bound_before = self.bound.clone();
        self.in_scope(mark, Handlers::Finally(handler), |this| this.block(body));
        self.reset(mark);
        let bound_by_body = std::mem::replace(&mut self.bound, bound_before);
        let [why, value] = [reason::FALL_THROUGH, 0].map(|number| {
            let constant = self.constant(Value::Int(number));
            self.produce(Instruction::on(Opcode::Move, &[constant]), self.mark(), Dest::Temporary);
            self.top_temporary().borrowed()
        });
        self.stack.extend([StackSlot::Reason(why), StackSlot::Value(value)]);
        self.bind(handler);
        self.block(cleanup);
        self.emit_consuming(Instruction::on(Opcode::EndFinally, &[why, value]), mark);
        self.bound.union(&bound_by_body);
    }
}
