//! Statements. A statement's own variables are numbered after those in its body, as in the old
//! servers: the numbers decide the byte offsets in saved tasks.

use super::{Parsed, Parser};
use crate::ast::{ExceptArm, Expr, IfArm, Stmt, StmtKind, VarId};
use crate::keywords::Keyword;
use crate::lexer::Token;
use crate::limits::{MAX_STATEMENT_DEPTH, with_room_to_drop};

const MAX_EXCEPT_ARMS: usize = 255;

impl<'a> Parser<'a> {
    /// Stops before the keyword that ends the block, or at the end of the source.
    pub(super) fn statements(&mut self) -> Parsed<Vec<Stmt>> {
        use Keyword::{Else, ElseIf, EndFor, EndFork, EndIf, EndTry, EndWhile, Except, Finally};
        let mut body = Vec::new();
        loop {
            match self.peek() {
                Token::End
                | Token::Keyword(
                    Else | ElseIf | EndIf | EndFor | EndFork | EndWhile | Except | Finally | EndTry,
                ) => return Ok(body),
                Token::Symbol(b';') => _ = self.advance(),
                _ if self.statement_depth == MAX_STATEMENT_DEPTH => {
                    return self
                        .abandon(format!("Statements nested too deeply (max. {MAX_STATEMENT_DEPTH})"));
                }
                _ => {
                    self.statement_depth += 1;
                    body.push(Stmt { line: self.take_line(), kind: with_room_to_drop(|| self.statement())? });
                    self.statement_depth -= 1;
                }
            }
        }
    }

    fn take_line(&mut self) -> u32 {
        let line = self.listing_line;
        self.listing_line = line.saturating_add(1);
        line
    }

    fn end_block(&mut self, keyword: Keyword) -> Parsed<()> {
        self.take_line();
        self.expect_keyword(keyword)
    }

    fn statement(&mut self) -> Parsed<StmtKind> {
        let rest_of_statement = match self.peek() {
            Token::Keyword(Keyword::If) => Self::if_statement,
            Token::Keyword(Keyword::For) => Self::for_statement,
            Token::Keyword(Keyword::While) => Self::while_statement,
            Token::Keyword(Keyword::Fork) => Self::fork_statement,
            Token::Keyword(Keyword::Try) => Self::try_statement,
            Token::Keyword(Keyword::Return) => Self::return_statement,
            Token::Keyword(Keyword::Break) => |parser: &mut Self| parser.exit("break").map(StmtKind::Break),
            Token::Keyword(Keyword::Continue) => {
                |parser: &mut Self| parser.exit("continue").map(StmtKind::Continue)
            }
            _ => return self.expression_before(b';').map(StmtKind::Expr),
        };
        self.advance();
        rest_of_statement(self)
    }

    fn parenthesized(&mut self) -> Parsed<Expr> {
        self.expect_symbol(b'(')?;
        self.expression_before(b')')
    }

    fn number_of(&mut self, name: Option<&[u8]>) -> Option<VarId> {
        name.map(|name| self.variables.number(name))
    }

    fn if_statement(&mut self) -> Parsed<StmtKind> {
        let mut arms = Vec::new();
        let mut line = self.listing_line - 1;
        loop {
            arms.push(IfArm { line, condition: self.parenthesized()?, body: self.statements()? });
            if !self.accept_keyword(Keyword::ElseIf) {
                break;
            }
            line = self.take_line();
        }
        let mut otherwise = Vec::new();
        if self.accept_keyword(Keyword::Else) {
            let else_line = self.take_line();
            otherwise = self.statements()?;
            if otherwise.is_empty() {
                // The listing leaves it out.
                self.listing_line = else_line;
            }
        }
        self.end_block(Keyword::EndIf)?;
        Ok(StmtKind::If { arms, otherwise })
    }

    fn loop_body(&mut self, names: [Option<&'a [u8]>; 2], end: Keyword) -> Parsed<Vec<Stmt>> {
        self.loops.push(names);
        let body = self.statements()?;
        self.loops.pop();
        self.end_block(end)?;
        Ok(body)
    }

    fn for_statement(&mut self) -> Parsed<StmtKind> {
        let name = self.expect_name()?;
        let has_key = self.has_extended_syntax() && self.accept_symbol(b',');
        let key = if has_key { Some(self.expect_name()?) } else { None };
        self.expect_keyword(Keyword::In)?;
        if !has_key && self.accept_symbol(b'[') {
            let from = self.expression()?;
            self.expect(Token::To)?;
            let to = self.expression_before(b']')?;
            let body = self.loop_body([Some(name), None], Keyword::EndFor)?;
            return Ok(StmtKind::ForRange { variable: self.variables.number(name), from, to, body });
        }
        let source = self.parenthesized()?;
        let body = self.loop_body([Some(name), key], Keyword::EndFor)?;
        Ok(StmtKind::ForList { value: self.variables.number(name), key: self.number_of(key), source, body })
    }

    fn while_statement(&mut self) -> Parsed<StmtKind> {
        let name = self.accept_name();
        let condition = self.parenthesized()?;
        let body = self.loop_body([name, None], Keyword::EndWhile)?;
        Ok(StmtKind::While { name: self.number_of(name), condition, body })
    }

    fn fork_statement(&mut self) -> Parsed<StmtKind> {
        let name = self.accept_name();
        let delay = self.parenthesized()?;
        let outer_loops = std::mem::take(&mut self.loops);
        let body = self.statements()?;
        self.loops = outer_loops;
        self.end_block(Keyword::EndFork)?;
        Ok(StmtKind::Fork { name: self.number_of(name), delay, body })
    }

    fn try_statement(&mut self) -> Parsed<StmtKind> {
        let body = self.statements()?;
        let kind = if self.accept_keyword(Keyword::Finally) {
            self.take_line();
            StmtKind::TryFinally { id: self.next_node(), body, cleanup: self.statements()? }
        } else {
            StmtKind::TryExcept { body, arms: self.except_arms()? }
        };
        self.end_block(Keyword::EndTry)?;
        Ok(kind)
    }

    fn except_arms(&mut self) -> Parsed<Vec<ExceptArm>> {
        self.expect_keyword(Keyword::Except)?;
        let mut arms = Vec::new();
        loop {
            let (id, line, name) = (self.next_node(), self.take_line(), self.accept_name());
            self.expect_symbol(b'(')?;
            let codes = self.error_codes()?;
            self.expect_symbol(b')')?;
            let catches_all = codes.is_none();
            let body = self.statements()?;
            arms.push(ExceptArm { id, line, variable: self.number_of(name), codes, body });
            if !self.accept_keyword(Keyword::Except) {
                return Ok(arms);
            }
            if catches_all {
                self.lexer.error("Unreachable EXCEPT clause");
            } else if arms.len() > MAX_EXCEPT_ARMS {
                self.lexer.error(format!("Too many EXCEPT clauses (max. {MAX_EXCEPT_ARMS})"));
            }
        }
    }

    fn return_statement(&mut self) -> Parsed<StmtKind> {
        let value = if self.accept_symbol(b';') { None } else { Some(self.expression_before(b';')?) };
        Ok(StmtKind::Return(value))
    }

    /// The rest of `break` or `continue`.
    fn exit(&mut self, keyword: &str) -> Parsed<Option<VarId>> {
        let name = self.accept_name();
        self.expect_symbol(b';')?;
        let mut loop_names = self.loops.iter().flatten().flatten();
        match name {
            None if self.loops.is_empty() => {
                self.lexer.error(format!("No enclosing loop for `{keyword}' statement"));
            }
            Some(name) if !loop_names.any(|known| known.eq_ignore_ascii_case(name)) => {
                let name = String::from_utf8_lossy(name);
                self.lexer.error(format!("Invalid loop name in `{keyword}' statement: {name}"));
            }
            _ => {}
        }
        Ok(self.number_of(name))
    }
}
