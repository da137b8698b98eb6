//! What stands between braces: a list, until a `?` or a following `=` makes it a scatter.

use super::{Parsed, Parser};
use crate::ast::{Arg, Expr, ScatterKind, ScatterTarget};
use crate::lexer::Token;

const MAX_TARGETS: usize = 255;

impl Parser<'_> {
    /// After the opening brace.
    pub(super) fn list_or_scatter(&mut self) -> Parsed<Expr> {
        let mut items = Vec::new();
        while !self.accept_symbol(b'}') {
            if !items.is_empty() {
                self.expect_symbol(b',')?;
            }
            if self.peek() == Token::Symbol(b'?') {
                let first_optional = self.target()?;
                let mut targets = self.targets_of(items);
                targets.push(first_optional);
                self.remaining_targets(&mut targets)?;
                self.expect_symbol(b'=')?;
                let value = self.expression()?.into();
                self.check_targets(&targets);
                return Ok(Expr::Scatter { targets, value });
            }
            items.push(self.argument()?);
        }
        Ok(Expr::List(items))
    }

    /// An assignment whose left side was read as a list.
    pub(super) fn scatter_to_list(&mut self, items: Vec<Arg>, value: Box<Expr>) -> Expr {
        if items.is_empty() {
            self.lexer.error("Empty list in scattering assignment.");
        }
        let targets = self.targets_of(items);
        self.check_targets(&targets);
        Expr::Scatter { targets, value }
    }

    /// After the opening brace of a scattering loop.
    pub(super) fn loop_targets(&mut self) -> Parsed<Vec<ScatterTarget>> {
        let mut targets = vec![self.target()?];
        self.remaining_targets(&mut targets)?;
        self.check_targets(&targets);
        Ok(targets)
    }

    /// Up to and including the closing brace.
    fn remaining_targets(&mut self, targets: &mut Vec<ScatterTarget>) -> Parsed<()> {
        while self.accept_symbol(b',') {
            targets.push(self.target()?);
        }
        self.expect_symbol(b'}')
    }

    fn target(&mut self) -> Parsed<ScatterTarget> {
        let (name, kind) = if self.accept_symbol(b'?') {
            let name = self.expect_name()?;
            let default = if self.accept_symbol(b'=') { Some(self.expression()?) } else { None };
            (name, ScatterKind::Optional(default))
        } else if self.accept_symbol(b'@') {
            (self.expect_name()?, ScatterKind::Rest)
        } else {
            (self.expect_name()?, ScatterKind::Required)
        };
        self.count_node()?;
        Ok(ScatterTarget { variable: self.variables.number(name), kind })
    }

    fn targets_of(&mut self, items: Vec<Arg>) -> Vec<ScatterTarget> {
        let target = |item: Arg| {
            let Expr::Variable(variable) = item.value else { return None };
            Some(ScatterTarget {
                variable,
                kind: if item.splice { ScatterKind::Rest } else { ScatterKind::Required },
            })
        };
        items.into_iter().map(target).collect::<Option<_>>().unwrap_or_else(|| {
            self.lexer.error("Scattering assignment targets must be simple variables.");
            Vec::new()
        })
    }

    fn check_targets(&mut self, targets: &[ScatterTarget]) {
        for _ in targets.iter().filter(|target| matches!(target.kind, ScatterKind::Rest)).skip(1) {
            self.lexer.error("More than one `@' target in scattering assignment.");
        }
        if targets.len() > MAX_TARGETS {
            self.lexer.error("Too many targets in scattering assignment.");
        }
    }
}
