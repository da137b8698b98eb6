//! How operators are spelled and how tightly they bind, for the parser and the unparser alike.

use crate::ast::{BinaryOp, UnaryOp};

/// Loosest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Precedence {
    Assignment,
    Conditional,
    Logical,
    Comparison,
    Bitwise,
    Shift,
    Sum,
    Product,
    Power,
    Unary,
    Postfix,
}

impl BinaryOp {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Modulo => "%",
            Self::Power => "^",
            Self::Equal => "==",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessEqual => "<=",
            Self::Greater => ">",
            Self::GreaterEqual => ">=",
            Self::In => "in",
            Self::BitAnd => "&.",
            Self::BitOr => "|.",
            Self::BitXor => "^.",
            Self::ShiftLeft => "<<",
            Self::ShiftRight => ">>",
        }
    }

    pub(crate) fn precedence(self) -> Precedence {
        match self {
            Self::Power => Precedence::Power,
            Self::Multiply | Self::Divide | Self::Modulo => Precedence::Product,
            Self::Add | Self::Subtract => Precedence::Sum,
            Self::ShiftLeft | Self::ShiftRight => Precedence::Shift,
            Self::BitAnd | Self::BitOr | Self::BitXor => Precedence::Bitwise,
            Self::Equal
            | Self::NotEqual
            | Self::Less
            | Self::LessEqual
            | Self::Greater
            | Self::GreaterEqual
            | Self::In => Precedence::Comparison,
        }
    }
}

impl UnaryOp {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Negate => "-",
            Self::Not => "!",
            Self::Complement => "~",
        }
    }
}
