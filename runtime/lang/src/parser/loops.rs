//! Loops, and the statements that leave them.

use stampede_value::Str;

use super::{Parsed, Parser};
use crate::ast::{Expr, Stmt, StmtKind, VarId};
use crate::keywords::Keyword;
use crate::lexer::Token;
use crate::scatter_loop::{
    INDEX_PREFIX, ITEM_PREFIX, ScatterLoop, counted_source, counting, uncounted_source,
};

/// A name that `break` and `continue` may use, and the loop variable that it stands for.
pub(super) struct LoopName {
    typed: Str,
    variable: Str,
}

fn own_names(names: [Option<&[u8]>; 2]) -> Vec<LoopName> {
    names.into_iter().flatten().map(|name| LoopName { typed: name.into(), variable: name.into() }).collect()
}

impl Parser<'_> {
    /// Parses statements on to the end of `body`.
    fn loop_body(&mut self, names: Vec<LoopName>, mut body: Vec<Stmt>, end: Keyword) -> Parsed<Vec<Stmt>> {
        self.loops.push(names);
        self.add_statements(&mut body, usize::MAX)?;
        self.loops.pop();
        self.end_block(end)?;
        Ok(body)
    }

    pub(super) fn while_statement(&mut self) -> Parsed<StmtKind> {
        let name = self.accept_name();
        let condition = self.parenthesized()?;
        let body = self.loop_body(own_names([name, None]), Vec::new(), Keyword::EndWhile)?;
        Ok(StmtKind::While { name: self.number_of(name), condition, body })
    }

    pub(super) fn for_statement(&mut self) -> Parsed<StmtKind> {
        if self.accept_symbol(b'{') {
            return self.scatter_loop();
        }
        let name = self.expect_name()?;
        let has_key = self.has_extended_syntax() && self.accept_symbol(b',');
        let key = if has_key { Some(self.expect_name()?) } else { None };
        self.expect_keyword(Keyword::In)?;
        if !has_key && self.accept_symbol(b'[') {
            let from = self.expression()?;
            self.expect(Token::To)?;
            let to = self.expression_before(b']')?;
            let body = self.loop_body(own_names([Some(name), None]), Vec::new(), Keyword::EndFor)?;
            return Ok(StmtKind::ForRange { variable: self.variables.number(name), from, to, body });
        }
        let source = self.parenthesized()?;
        let start = self.start_of_body(name, key, &source)?;
        let body = self.loop_body(own_names([Some(name), key]), start, Keyword::EndFor)?;
        Ok(StmtKind::ForList { value: self.variables.number(name), key: self.number_of(key), source, body })
    }

    /// Parses as much of the body as shows whether this is the plain spelling of a [`ScatterLoop`].
    fn start_of_body(&mut self, item: &[u8], key: Option<&[u8]>, source: &Expr) -> Parsed<Vec<Stmt>> {
        let (mut start, next_line) = (Vec::new(), self.listing_line);
        if item.starts_with(ITEM_PREFIX.as_bytes()) {
            let is_counted = key.is_none() && uncounted_source(source, self.variables.names()).is_some();
            self.loops.push(own_names([Some(item), key]));
            self.add_statements(&mut start, 1 + usize::from(is_counted))?;
            self.loops.pop();
            // Only whether there is a key matters here, and its number is not due yet.
            if ScatterLoop::of(item, key.map(|_| 0), source, &start, self.variables.names()).is_some() {
                start.iter_mut().for_each(|statement| statement.line = next_line - 1);
                self.listing_line = next_line;
            }
        }
        Ok(start)
    }

    /// After `for {`. The targets are read after the source, so that variables get the numbers that they
    /// will have when the plain spelling is read from a dump.
    fn scatter_loop(&mut self) -> Parsed<StmtKind> {
        let (line, targets_start) = (self.listing_line - 1, self.lexer.bookmark());
        let [item, index] =
            [ITEM_PREFIX, INDEX_PREFIX].map(|prefix| Str::from(format!("{prefix}{}", self.loops.len() + 1)));
        self.lexer.skip_past_closing_brace();
        let typed_key = if self.accept_symbol(b',') { Some(self.expect_name()?) } else { None };
        self.expect_keyword(Keyword::In)?;
        let index = typed_key.filter(|_| !self.has_extended_syntax()).map(|_| self.variables.number(&index));
        let (mut source, mut key, mut start) = (self.parenthesized()?, typed_key, Vec::new());
        if let Some((index, counted_key)) = index.zip(typed_key) {
            (source, key) = (counted_source(index, source), None);
            start.push(counting(self.variables.number(counted_key), index));
        }
        let body_start = self.lexer.go_to(targets_start);
        let targets = self.loop_targets()?;
        self.lexer.go_to(body_start);

        let mut names = own_names([key, None]);
        let target_names =
            targets.iter().map(|target| self.variables.names()[target.variable as usize].clone());
        let aliases = target_names.chain(typed_key.map(Str::from));
        names.extend(aliases.map(|typed| LoopName { typed, variable: item.clone() }));
        let value = self.variables.number(&item);
        start.push(Expr::Scatter { targets, value: Expr::Variable(value).into() });
        let start = start.into_iter().map(|expression| Stmt { line, kind: StmtKind::Expr(expression) });
        let body = self.loop_body(names, start.collect(), Keyword::EndFor)?;
        Ok(StmtKind::ForList { value, key: self.number_of(key), source, body })
    }

    /// The rest of `break` or `continue`.
    pub(super) fn exit(&mut self, keyword: &str) -> Parsed<Option<VarId>> {
        let name = self.accept_name();
        self.expect_symbol(b';')?;
        let Some(name) = name else {
            if self.loops.is_empty() {
                self.lexer.error(format!("No enclosing loop for `{keyword}' statement"));
            }
            return Ok(None);
        };
        let Some(known) =
            self.loops.iter().rev().flatten().find(|known| known.typed.eq_ignore_ascii_case(name))
        else {
            let name = String::from_utf8_lossy(name);
            self.lexer.error(format!("Invalid loop name in `{keyword}' statement: {name}"));
            return Ok(None);
        };
        // A variable keeps the spelling in which it is first numbered.
        let is_alias = !known.variable.eq_ignore_ascii_case(name);
        Ok(Some(self.variables.number(if is_alias { &known.variable } else { name })))
    }
}
