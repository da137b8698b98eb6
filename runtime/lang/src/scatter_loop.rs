//! `for {a, ?b, @rest}[, key] in (x)`, which the old servers lack.
//!
//! The tree holds it in plain MOO, and so do dumps:
//!
//! ```text
//! for _scatter_item_1, key in (x)        for _scatter_item_1 in ((_scatter_index_1 = 0) || x)
//!   {a, ?b, @rest} = _scatter_item_1;      key = _scatter_index_1 = _scatter_index_1 + 1;
//!                                          {a, ?b, @rest} = _scatter_item_1;
//! ```
//!
//! The second form is for LambdaMOO, whose loops have no key. The parser knows both when it meets them
//! again, even in a dump that an old server wrote, and gives the added statements the loop's own line.

use stampede_value::{Str, Value};

use crate::ast::{BinaryOp, Expr, ScatterTarget, Stmt, StmtKind, VarId};

pub(crate) const ITEM_PREFIX: &str = "_scatter_item_";
pub(crate) const INDEX_PREFIX: &str = "_scatter_index_";

/// A loop as it was typed.
pub(crate) struct ScatterLoop<'a> {
    pub targets: &'a [ScatterTarget],
    pub key: Option<VarId>,
    /// Whether the key is counted by a statement, and so is not a name of the plain loop.
    pub is_counted: bool,
    pub source: &'a Expr,
    pub body: &'a [Stmt],
}

fn assign(variable: VarId, value: Expr) -> Expr {
    Expr::Assign { target: Expr::Variable(variable).into(), value: value.into() }
}

fn assignment(expression: &Expr) -> Option<(VarId, &Expr)> {
    let Expr::Assign { target, value } = expression else { return None };
    let Expr::Variable(variable) = **target else { return None };
    Some((variable, value))
}

/// `(index = 0) || source`
pub(crate) fn counted_source(index: VarId, source: Expr) -> Expr {
    Expr::Or(assign(index, Expr::Literal(Value::ZERO)).into(), source.into())
}

/// `key = index = index + 1`
pub(crate) fn counting(key: VarId, index: VarId) -> Expr {
    let next = Expr::Binary(BinaryOp::Add, Expr::Variable(index).into(), Expr::Literal(Value::Int(1)).into());
    assign(key, assign(index, next))
}

/// The inverse of [`counted_source`].
pub(crate) fn uncounted_source<'a>(source: &'a Expr, names: &[Str]) -> Option<(VarId, &'a Expr)> {
    let Expr::Or(reset, source) = source else { return None };
    let (index, Expr::Literal(Value::Int(0))) = assignment(reset)? else { return None };
    names[index as usize].starts_with(INDEX_PREFIX.as_bytes()).then_some((index, source))
}

/// The inverse of [`counting`].
fn counted_key(statement: &Stmt, index: VarId) -> Option<VarId> {
    let StmtKind::Expr(expression) = &statement.kind else { return None };
    let (key, step) = assignment(expression)?;
    let (counter, Expr::Binary(BinaryOp::Add, left, right)) = assignment(step)? else { return None };
    let is_step =
        matches!((&**left, &**right), (Expr::Variable(read), Expr::Literal(Value::Int(1))) if *read == index);
    (counter == index && is_step).then_some(key)
}

impl<'a> ScatterLoop<'a> {
    /// The loop whose plain spelling is `for item, key in (source) body endfor`.
    pub fn of(
        item: &[u8],
        key: Option<VarId>,
        source: &'a Expr,
        body: &'a [Stmt],
        names: &[Str],
    ) -> Option<Self> {
        if !item.starts_with(ITEM_PREFIX.as_bytes()) {
            return None;
        }
        let counted = uncounted_source(source, names).filter(|_| key.is_none());
        let (key, source, body) = match counted {
            Some((index, source)) => (Some(counted_key(body.first()?, index)?), source, &body[1..]),
            None => (key, source, body),
        };
        let (Stmt { kind: StmtKind::Expr(Expr::Scatter { targets, value }), .. }, body) =
            body.split_first()?
        else {
            return None;
        };
        let is_of_item =
            matches!(**value, Expr::Variable(read) if names[read as usize].eq_ignore_ascii_case(item));
        is_of_item.then_some(Self { targets, key, is_counted: counted.is_some(), source, body })
    }

    /// The name by which `break` and `continue` mean the plain loop's item variable.
    pub fn name(&self) -> VarId {
        self.key.filter(|_| self.is_counted).unwrap_or(self.targets[0].variable)
    }
}
