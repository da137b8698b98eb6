//! A first pass over a program, to learn which variables it needs.

use smallvec::{SmallVec, smallvec};
use stampede_lang::ast::{Arg, Expr, Predefined, Program, ScatterKind, Stmt, StmtKind, VarId};
use stampede_value::with_stack;

use crate::bytecode::{
    COMMAND_VARIABLES, Form, Operand, PLAYER, Preset, THIS, VARIABLES_START, Variables, type_constant,
};

const ARGS: VarId = Predefined::Args as VarId;

pub(super) fn is_args(expr: &Expr) -> bool {
    matches!(expr, Expr::Variable(ARGS))
}

pub(super) fn for_each_child<'a>(expr: &'a Expr, visit: &mut dyn FnMut(&'a Expr)) {
    let mut each = |args: &'a [Arg]| args.iter().for_each(|arg| visit(&arg.value));
    match expr {
        Expr::Literal(_) | Expr::Variable(_) | Expr::First | Expr::Last => {}
        Expr::Unary(_, only) => visit(only),
        Expr::Property { object: a, name: b }
        | Expr::Index { base: a, index: b, .. }
        | Expr::Assign { target: a, value: b }
        | Expr::Binary(_, a, b)
        | Expr::And(a, b)
        | Expr::Or(a, b) => [a, b].into_iter().for_each(|child| visit(child)),
        Expr::Range { base: a, from: b, to: c }
        | Expr::Conditional { condition: a, then: b, otherwise: c } => {
            [a, b, c].into_iter().for_each(|child| visit(child));
        }
        Expr::BuiltinCall { args, .. } | Expr::List(args) => each(args),
        Expr::VerbCall { object, name, args, .. } => {
            each(args);
            [object, name].into_iter().for_each(|child| visit(child));
        }
        Expr::Map(entries) => entries.iter().flat_map(|(key, value)| [key, value]).for_each(visit),
        Expr::Catch { body, codes, fallback, .. } => {
            each(codes.as_deref().unwrap_or_default());
            fallback.iter().chain([body]).for_each(|child| visit(child));
        }
        Expr::Scatter { targets, value } => {
            visit(value);
            for target in targets {
                if let ScatterKind::Optional(Some(default)) = &target.kind {
                    visit(default);
                }
            }
        }
    }
}

/// Reports the variables that `expr` itself assigns, leaving out its children.
fn own_assignments(expr: &Expr, found: &mut dyn FnMut(VarId)) {
    match expr {
        Expr::Scatter { targets, .. } => targets.iter().for_each(|target| found(target.variable)),
        Expr::Assign { target, .. } => {
            let mut root = &**target;
            while let Expr::Index { base, .. } | Expr::Range { base, .. } = root {
                root = base;
            }
            if let Expr::Variable(variable) = root {
                found(*variable);
            }
        }
        _ => {}
    }
}

/// Reports the variables that are assigned anywhere in `expr`.
pub(super) fn assignments(expr: &Expr, found: &mut dyn FnMut(VarId)) {
    if matches!(expr, Expr::Literal(_) | Expr::Variable(_)) {
        return;
    }
    own_assignments(expr, found);
    with_stack(|| for_each_child(expr, &mut |child| assignments(child, found)));
}

/// Whether `expr` is small, and surely neither assigns nor calls. Indexing a waif calls a verb.
pub(super) fn only_computes(expr: &Expr) -> bool {
    // Nested literals each ask, so a walk of the whole would be quadratic.
    const MOST_NODES: usize = 32;
    let mut nodes: SmallVec<[&Expr; MOST_NODES]> = smallvec![expr];
    for at in 0..MOST_NODES {
        match nodes.get(at) {
            None => return true,
            Some(
                Expr::VerbCall { .. }
                | Expr::BuiltinCall { .. }
                | Expr::Index { .. }
                | Expr::Assign { .. }
                | Expr::Scatter { .. },
            ) => break,
            Some(node) => for_each_child(node, &mut |child| nodes.push(child)),
        }
    }
    false
}

struct Survey {
    read: SmallVec<[bool; 64]>,
    assigned: Vec<bool>,
}

impl Survey {
    fn assign(&mut self, variables: impl IntoIterator<Item = VarId>) {
        variables.into_iter().for_each(|variable| self.assigned[variable as usize] = true);
    }

    fn block(&mut self, body: &[Stmt]) {
        body.iter().for_each(|statement| with_stack(|| self.statement(&statement.kind)));
    }

    fn statement(&mut self, statement: &StmtKind) {
        match statement {
            StmtKind::Expr(Expr::Scatter { value, targets }) if is_args(value) => {
                self.assign(targets.iter().map(|target| target.variable));
                for target in targets {
                    if let ScatterKind::Optional(Some(default)) = &target.kind {
                        self.expression(default);
                    }
                }
            }
            StmtKind::Expr(expr) | StmtKind::Return(Some(expr)) => self.expression(expr),
            StmtKind::If { arms, otherwise } => {
                for arm in arms {
                    self.condition(&arm.condition);
                    self.block(&arm.body);
                }
                self.block(otherwise);
            }
            StmtKind::ForList { value, key, source, body } => {
                self.assign(key.iter().chain([value]).copied());
                self.expression(source);
                self.block(body);
            }
            StmtKind::ForRange { variable, from, to, body } => {
                self.assign([*variable]);
                self.expression(from);
                self.expression(to);
                self.block(body);
            }
            StmtKind::While { name, condition: expr, body } | StmtKind::Fork { name, delay: expr, body } => {
                // A fork outlives the frames that these would be found in.
                if matches!(statement, StmtKind::Fork { .. }) {
                    self.read[ARGS as usize] = true;
                    self.read[Predefined::Caller as usize] = true;
                }
                self.assign(*name);
                self.expression(expr);
                self.block(body);
            }
            StmtKind::TryExcept { body, arms } => {
                self.block(body);
                for arm in arms {
                    self.assign(arm.variable);
                    self.items(arm.codes.as_deref().unwrap_or_default());
                    self.block(&arm.body);
                }
            }
            StmtKind::TryFinally { body, cleanup, .. } => {
                self.block(body);
                self.block(cleanup);
            }
            StmtKind::Return(None) | StmtKind::Break(_) | StmtKind::Continue(_) => {}
        }
    }

    fn condition(&mut self, expr: &Expr) {
        match expr {
            _ if is_args(expr) => {}
            Expr::Unary(stampede_lang::ast::UnaryOp::Not, inner) => with_stack(|| self.condition(inner)),
            Expr::And(left, right) | Expr::Or(left, right) => {
                [left, right].into_iter().for_each(|side| with_stack(|| self.condition(side)));
            }
            _ => self.expression(expr),
        }
    }

    fn items(&mut self, items: &[Arg]) {
        items
            .iter()
            .filter(|item| !(item.splice && is_args(&item.value)))
            .for_each(|item| self.expression(&item.value));
    }

    /// Uses of `args` that have an instruction of their own do not count as reads.
    fn expression(&mut self, expr: &Expr) {
        match expr {
            Expr::Literal(_) => {}
            Expr::Variable(variable) => self.read[*variable as usize] = true,
            _ => self.operation(expr),
        }
    }

    fn operation(&mut self, expr: &Expr) {
        own_assignments(expr, &mut |variable| self.assigned[variable as usize] = true);
        with_stack(|| match expr {
            Expr::Index { base, index, .. } if is_args(base) => self.expression(index),
            Expr::BuiltinCall { name, args, .. } if super::invocations::is_length_of_args(name, args) => {}
            Expr::BuiltinCall { args, .. } | Expr::List(args) => self.items(args),
            Expr::VerbCall { object, name, args, .. } => {
                self.expression(object);
                self.expression(name);
                self.items(args);
            }
            Expr::Conditional { condition, then, otherwise } => {
                self.condition(condition);
                self.expression(then);
                self.expression(otherwise);
            }
            _ => for_each_child(expr, &mut |child| self.expression(child)),
        });
    }
}

/// Gives a register to each variable that needs one.
pub(super) fn place_variables(program: &Program, form: Form, preset: Preset) -> Variables {
    let count = program.variables.len();
    let assigned = match form {
        Form::Fast => vec![false; count],
        Form::Restored => (0..count).map(|variable| preset.has_changed(variable)).collect(),
    };
    let mut survey = Survey { read: smallvec![false; count], assigned };
    if form == Form::Restored {
        // A restored frame has no call behind it to find these in.
        for variable in [Predefined::Args, Predefined::Caller, Predefined::Verb] {
            survey.read[variable as usize] = true;
        }
    }
    survey.block(&program.body);
    let mut end = VARIABLES_START;
    let homes = (0..count).map(|variable| match program.predefined_variable(variable as VarId) {
        Some(predefined)
            if !survey.assigned[variable] && !needs_register(predefined, survey.read[variable]) =>
        {
            match predefined {
                Predefined::This => THIS,
                Predefined::Player => PLAYER,
                _ => Operand::NONE,
            }
        }
        _ => {
            end += size_of::<stampede_value::Value>() as u32;
            Operand::register(end - size_of::<stampede_value::Value>() as u32)
        }
    });
    let homes = homes.collect();
    let assigns_command = COMMAND_VARIABLES.iter().any(|variable| survey.assigned[*variable as usize]);
    Variables { homes, end, assigns_command, assigned: survey.assigned.into(), preset }
}

fn needs_register(unassigned: Predefined, is_read: bool) -> bool {
    is_read
        && !matches!(unassigned, Predefined::This | Predefined::Player)
        && type_constant(unassigned).is_none()
}
