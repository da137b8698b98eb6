//! Lowering an expression whose only use is to choose a branch.

use stampede_lang::ast::{BinaryOp, Expr, UnaryOp};
use stampede_value::with_stack;

use super::builder::{Bound, Builder, Dest, Label};
use crate::bytecode::{Instruction, Opcode, Operand, order};

/// Larger debts are paid on the way, or a chain of `&&` would take code quadratic in its length.
const MAX_DEBT: u32 = 50;

/// The ticks that the classic code spends on a value after computing it, by its truth.
#[derive(Clone, Copy)]
pub(super) struct Owed {
    if_true: u32,
    if_false: u32,
}

impl Owed {
    pub const BY_A_TEST: Owed = Owed { if_true: 1, if_false: 1 };

    fn when(self, truth: bool) -> u32 {
        if truth { self.if_true } else { self.if_false }
    }
}

pub(super) fn order_bits(op: BinaryOp) -> Option<u8> {
    match op {
        BinaryOp::Less => Some(order::LESS),
        BinaryOp::LessEqual => Some(order::LESS | order::EQUAL),
        BinaryOp::Greater => Some(order::GREATER),
        BinaryOp::GreaterEqual => Some(order::GREATER | order::EQUAL),
        _ => None,
    }
}

impl Builder<'_> {
    /// Jumps to `to` if the truth of `expr` is `when`. Returns the variables that are bound if it does.
    pub(super) fn branch(&mut self, expr: &Expr, when: bool, to: Label, owed: Owed) -> Bound {
        with_stack(|| match expr {
            Expr::Unary(UnaryOp::Not, inner) => {
                self.branch(inner, !when, to, Owed { if_true: owed.if_false + 1, if_false: owed.if_true + 1 })
            }
            Expr::And(left, right) | Expr::Or(left, right) => {
                // With this truth the left side is the result, and pays for the rest.
                let decisive = matches!(expr, Expr::Or(..));
                let past = self.label();
                let (mut decided, mut debt) = (if decisive == when { to } else { past }, owed.when(decisive));
                if debt > MAX_DEBT {
                    decided = self.detour(decided, std::mem::take(&mut debt), self.mark());
                }
                let cost = |truth: bool| 1 + if truth == decisive { debt } else { 0 };
                let left_owed = Owed { if_true: cost(true), if_false: cost(false) };
                let if_decided = self.branch(left, decisive, decided, left_owed);
                let mut if_taken = self.branch(right, when, to, owed);
                if decisive == when {
                    if_taken.intersect(&if_decided);
                } else {
                    self.bind(past);
                    self.bound.intersect(&if_decided);
                }
                if_taken
            }
            _ => {
                self.test(expr, when, to, owed);
                self.bound.clone()
            }
        })
    }

    fn sides(&mut self, left: &Expr, right: &Expr) -> [Operand; 2] {
        self.holding_operands([left, right], |this| [left, right].map(|side| this.operand(side)))
    }

    fn test(&mut self, expr: &Expr, when: bool, to: Label, owed: Owed) {
        let mark = self.mark();
        let common = owed.if_true.min(owed.if_false).min(100);
        let late_ticks = common as u8;
        let test = match expr {
            Expr::Binary(op @ (BinaryOp::Equal | BinaryOp::NotEqual), left, right) => {
                let operands = self.sides(left, right);
                self.charge(1 + common);
                Instruction {
                    when: when == (*op == BinaryOp::Equal),
                    ..Instruction::on(Opcode::JumpIfEqual, &operands)
                }
            }
            Expr::Binary(op, left, right) if let Some(detail) = order_bits(*op) => {
                let operands = self.sides(left, right);
                self.charge(1);
                Instruction { when, detail, late_ticks, ..Instruction::on(Opcode::JumpIfOrder, &operands) }
            }
            _ => {
                let value = if self.is_unbuilt_args(expr) {
                    self.produce(Instruction::new(Opcode::ArgCount), mark, Dest::Temporary);
                    self.top_temporary()
                } else {
                    self.operand_used_at_once(expr)
                };
                self.charge(common);
                Instruction { when, ..Instruction::on(Opcode::JumpIf, &[value]) }
            }
        };
        let to = self.detour(to, owed.when(when) - common, mark);
        self.jump(test, mark, to);
        self.charge(owed.when(!when) - common);
    }
}
