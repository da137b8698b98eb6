//! Statements. A statement's own variables are numbered after those in its body, as in the old
//! servers: the numbers decide the byte offsets in saved tasks.

use super::{Parsed, Parser};
use crate::ast::{ExceptArm, Expr, IfArm, Stmt, StmtKind, VarId};
use crate::keywords::Keyword;
use crate::lexer::Token;
use crate::limits::MAX_STATEMENT_DEPTH;

const MAX_EXCEPT_ARMS: usize = 255;

impl Parser<'_> {
    /// Stops before the keyword that ends the block, or at the end of the source.
    pub(super) fn statements(&mut self) -> Parsed<Vec<Stmt>> {
        let mut body = Vec::new();
        self.add_statements(&mut body, usize::MAX).map(|()| body)
    }

    pub(super) fn add_statements(&mut self, body: &mut Vec<Stmt>, at_most: usize) -> Parsed<()> {
        use Keyword::{Else, ElseIf, EndFor, EndFork, EndIf, EndTry, EndWhile, Except, Finally};
        while body.len() < at_most {
            match self.peek() {
                Token::End
                | Token::Keyword(
                    Else | ElseIf | EndIf | EndFor | EndFork | EndWhile | Except | Finally | EndTry,
                ) => break,
                Token::Symbol(b';') => _ = self.advance(),
                _ if self.statement_depth == MAX_STATEMENT_DEPTH => {
                    return self
                        .abandon(format!("Statements nested too deeply (max. {MAX_STATEMENT_DEPTH})"));
                }
                _ => {
                    self.statement_depth += 1;
                    body.push(Stmt { line: self.take_line(), kind: self.descend(Self::statement)? });
                    self.statement_depth -= 1;
                    self.count_node()?;
                }
            }
        }
        Ok(())
    }

    fn take_line(&mut self) -> u32 {
        let line = self.listing_line;
        self.listing_line = line.saturating_add(1);
        line
    }

    pub(super) fn end_block(&mut self, keyword: Keyword) -> Parsed<()> {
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

    pub(super) fn parenthesized(&mut self) -> Parsed<Expr> {
        self.expect_symbol(b'(')?;
        self.expression_before(b')')
    }

    pub(super) fn number_of(&mut self, name: Option<&[u8]>) -> Option<VarId> {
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
            self.count_node()?;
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
}
