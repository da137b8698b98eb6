//! Tokens to a syntax tree, by recursive descent.
//!
//! It reports what the old servers' generated parsers do: a syntax error ends the parse, other
//! errors accumulate, and no token is looked at before it is needed.

mod expressions;
mod loops;
mod scatter;
mod statements;
mod variables;

use stampede_value::Dialect;

use crate::ast::{NodeId, Program};
use crate::error::CompileError;
use crate::keywords::{Keyword, predefined_count};
use crate::lexer::{Lexer, Token};
use crate::limits::{MAX_NODES, MAX_VARIABLES, with_room_to_drop};
use variables::Variables;

#[derive(Clone, Copy)]
pub struct ParseOptions<'a> {
    pub dialect: Dialect,
    /// The dump format whose keywords and predefined variables apply.
    pub version: u32,
    /// It is given the name in lower case.
    pub is_builtin: &'a dyn Fn(&str) -> bool,
    /// It comes from a dump, so a call to an unknown built-in becomes `call_function()` with a warning.
    pub is_stored: bool,
    /// The line of the first statement, which is not 1 for the saved body of a fork.
    pub first_line: u32,
}

impl<'a> ParseOptions<'a> {
    /// For code that a programmer has just written.
    pub fn new(dialect: Dialect, is_builtin: &'a dyn Fn(&str) -> bool) -> Self {
        Self { dialect, version: dialect.format(), is_builtin, is_stored: false, first_line: 1 }
    }

    /// For code from a dump of this format.
    pub fn stored(dialect: Dialect, version: u32, is_builtin: &'a dyn Fn(&str) -> bool) -> Self {
        Self { version, is_stored: true, ..Self::new(dialect, is_builtin) }
    }
}

/// Errors get the old servers' line numbers if every line of `source` ends with a line feed.
pub fn parse(source: &[u8], options: &ParseOptions) -> Result<Program, Vec<CompileError>> {
    with_room_to_drop(|| {
        let predefined = predefined_count(options.version);
        let mut parser = Parser {
            lexer: Lexer::new(source, options.dialect, options.version),
            lookahead: None,
            options: *options,
            variables: Variables::new(predefined),
            loops: Vec::new(),
            listing_line: options.first_line.min(u32::MAX / 2),
            ids: 0,
            size: 0,
            statement_depth: 0,
            recursion: 0,
            height: 0,
            open_indexes: 0,
            zeros: 0,
            zero: 0.0,
        };
        let body = parser.statements().and_then(|body| parser.expect(Token::End).map(|()| body));
        let Parser { lexer, mut variables, .. } = parser;
        let (Ok(body), true) = (body, lexer.errors.is_empty()) else {
            return Err(lexer.errors);
        };
        if lexer.saw_future_keyword {
            variables.rename_keywords(options.dialect);
        }
        Ok(Program {
            body,
            variables: variables.into_names(),
            predefined,
            dialect: options.dialect,
            version: options.version,
            warnings: lexer.warnings,
        })
    })
}

/// The parse is over, and the reason has been recorded.
struct Abandoned;

type Parsed<T> = Result<T, Abandoned>;

struct Parser<'a> {
    lexer: Lexer<'a>,
    lookahead: Option<Token<'a>>,
    options: ParseOptions<'a>,
    variables: Variables,
    /// The names of each enclosing loop, up to the nearest fork.
    loops: Vec<Vec<loops::LoopName>>,
    /// The line of the unparsed listing that comes next.
    listing_line: u32,
    ids: NodeId,
    /// Towards [`MAX_NODES`].
    size: u32,
    statement_depth: u32,
    /// How many expressions are being parsed.
    recursion: u32,
    /// The height so far of the expression being built.
    height: u32,
    /// How many index brackets are open, which is where `^` and `$` have a meaning.
    open_indexes: u32,
    zeros: u32,
    /// The old servers keep one copy of equal literals, so the first `0.0` or `-0.0` stands for them all.
    zero: f64,
}

impl<'a> Parser<'a> {
    #[inline(always)]
    fn peek(&mut self) -> Token<'a> {
        if self.lookahead.is_none() {
            self.look_ahead();
        }
        self.lookahead.unwrap_or(Token::End)
    }

    #[inline(never)]
    fn look_ahead(&mut self) {
        self.lookahead = Some(self.lexer.next_token());
    }

    #[inline(always)]
    fn advance(&mut self) -> Token<'a> {
        let token = self.peek();
        self.lookahead = None;
        token
    }

    /// Inlined, so that the comparison is with one kind of token.
    #[inline(always)]
    fn accept(&mut self, token: Token) -> bool {
        let found = self.peek() == token;
        if found {
            self.lookahead = None;
        }
        found
    }

    #[inline]
    fn accept_symbol(&mut self, symbol: u8) -> bool {
        self.accept(Token::Symbol(symbol))
    }

    fn accept_keyword(&mut self, keyword: Keyword) -> bool {
        self.accept(Token::Keyword(keyword))
    }

    fn accept_name(&mut self) -> Option<&'a [u8]> {
        let Token::Name(name) = self.peek() else { return None };
        self.advance();
        Some(name)
    }

    #[inline(always)]
    fn expect(&mut self, token: Token) -> Parsed<()> {
        if self.accept(token) { Ok(()) } else { self.syntax_error() }
    }

    fn expect_symbol(&mut self, symbol: u8) -> Parsed<()> {
        self.expect(Token::Symbol(symbol))
    }

    fn expect_keyword(&mut self, keyword: Keyword) -> Parsed<()> {
        self.expect(Token::Keyword(keyword))
    }

    fn expect_name(&mut self) -> Parsed<&'a [u8]> {
        self.accept_name().map_or_else(|| self.syntax_error(), Ok)
    }

    fn syntax_error<T>(&mut self) -> Parsed<T> {
        self.abandon("syntax error")
    }

    #[cold]
    fn abandon<T>(&mut self, message: impl Into<String>) -> Parsed<T> {
        self.lexer.error(message);
        Err(Abandoned)
    }

    /// The first few levels fit in the room that [`parse`] has made.
    #[inline(always)]
    fn descend<R>(&mut self, level: impl FnOnce(&mut Self) -> R) -> R {
        const UNCHECKED_LEVELS: u32 = 6;
        match self.recursion + self.statement_depth {
            ..=UNCHECKED_LEVELS => level(self),
            _ => with_room_to_drop(|| level(self)),
        }
    }

    fn has_extended_syntax(&self) -> bool {
        self.options.dialect.has_extended_syntax()
    }

    fn next_node(&mut self) -> NodeId {
        self.ids += 1;
        self.ids - 1
    }

    /// Follows each node, and so each new variable.
    #[inline]
    fn count_node(&mut self) -> Parsed<()> {
        self.size += 1;
        // A dump spells a few things at greater length than they can be typed.
        if self.size > MAX_NODES << u32::from(self.options.is_stored) {
            return self.abandon(format!("Program too large (max. {MAX_NODES} statements and operations)"));
        }
        if self.variables.own_count() > MAX_VARIABLES {
            return self.abandon(format!("Too many variables (max. {MAX_VARIABLES})"));
        }
        Ok(())
    }
}
