//! Expressions, by precedence climbing.

use stampede_value::{SYSTEM, Str, Value};

use super::{Parsed, Parser};
use crate::ast::{Arg, BinaryOp, Expr, UnaryOp};
use crate::error::CompileError;
use crate::keywords::Keyword;
use crate::lexer::{Token, unescape};
use crate::limits::{MAX_EXPRESSION_DEPTH, MAX_RECURSION};
use crate::operators::Precedence;

#[derive(Clone, Copy)]
enum Infix {
    Assign,
    Conditional,
    And,
    Or,
    Binary(BinaryOp),
}

impl Infix {
    fn of(token: Token) -> Option<Self> {
        Some(match token {
            Token::Symbol(b'=') => Self::Assign,
            Token::Symbol(b'?') => Self::Conditional,
            Token::And => Self::And,
            Token::Or => Self::Or,
            Token::Operator(operator) => Self::Binary(operator),
            Token::Keyword(Keyword::In) => Self::Binary(BinaryOp::In),
            Token::Symbol(b'+') => Self::Binary(BinaryOp::Add),
            Token::Symbol(b'-') => Self::Binary(BinaryOp::Subtract),
            Token::Symbol(b'*') => Self::Binary(BinaryOp::Multiply),
            Token::Symbol(b'/') => Self::Binary(BinaryOp::Divide),
            Token::Symbol(b'%') => Self::Binary(BinaryOp::Modulo),
            Token::Symbol(b'^') => Self::Binary(BinaryOp::Power),
            Token::Symbol(b'<') => Self::Binary(BinaryOp::Less),
            Token::Symbol(b'>') => Self::Binary(BinaryOp::Greater),
            _ => return None,
        })
    }

    fn precedence(self) -> Precedence {
        match self {
            Self::Assign => Precedence::Assignment,
            Self::Conditional => Precedence::Conditional,
            Self::And | Self::Or => Precedence::Logical,
            Self::Binary(operator) => operator.precedence(),
        }
    }
}

fn text(text: impl Into<Str>) -> Expr {
    Expr::Literal(Value::Str(text.into()))
}

fn is_assignable(mut target: &Expr) -> bool {
    if let Expr::Range { base, .. } = target {
        target = base;
    }
    while let Expr::Index { base, .. } = target {
        target = base;
    }
    matches!(target, Expr::Variable(_) | Expr::Property { .. })
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.tighter_than(None)
    }

    pub(super) fn expression_before(&mut self, closer: u8) -> Parsed<Expr> {
        let expression = self.expression()?;
        self.expect_symbol(closer)?;
        Ok(expression)
    }

    /// An expression whose operators all bind more tightly than `floor`.
    fn tighter_than(&mut self, floor: Option<Precedence>) -> Parsed<Expr> {
        let siblings_height = std::mem::take(&mut self.height);
        let expression = self.nested(|parser| {
            let mut left = parser.operand()?;
            while let Some(infix) = Infix::of(parser.peek()).filter(|infix| Some(infix.precedence()) > floor)
            {
                parser.advance();
                left = parser.infix(left, infix)?;
                parser.grow()?;
            }
            Ok(left)
        })?;
        self.height = self.height.max(siblings_height);
        Ok(expression)
    }

    /// Counts a node above all that this expression has so far. Chains grow without recursion here,
    /// but not in what walks the tree later.
    fn grow(&mut self) -> Parsed<()> {
        self.height += 1;
        if self.height > MAX_EXPRESSION_DEPTH { self.too_deep() } else { self.count_node() }
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<Expr>) -> Parsed<Expr> {
        if self.recursion == MAX_RECURSION {
            return self.too_deep();
        }
        self.recursion += 1;
        let expression = self.descend(parse);
        self.recursion -= 1;
        expression
    }

    fn too_deep<T>(&mut self) -> Parsed<T> {
        self.abandon(format!("Expression nested too deeply (max. {MAX_EXPRESSION_DEPTH} operations)"))
    }

    fn right_operand(&mut self, floor: Precedence) -> Parsed<Box<Expr>> {
        self.tighter_than(Some(floor)).map(Box::new)
    }

    fn infix(&mut self, left: Expr, infix: Infix) -> Parsed<Expr> {
        Ok(match infix {
            Infix::Assign => {
                let value = Box::new(self.expression()?);
                if let Expr::List(items) = left {
                    return Ok(self.scatter_to_list(items, value));
                }
                if !is_assignable(&left) {
                    self.lexer.error("Illegal expression on left side of assignment.");
                }
                Expr::Assign { target: left.into(), value }
            }
            Infix::Conditional => {
                let then = self.expression_before(b'|')?.into();
                let otherwise = self.right_operand(Precedence::Conditional)?;
                if self.peek() == Token::Symbol(b'?') {
                    return self.syntax_error();
                }
                Expr::Conditional { condition: left.into(), then, otherwise }
            }
            Infix::And => Expr::And(left.into(), self.right_operand(Precedence::Logical)?),
            Infix::Or => Expr::Or(left.into(), self.right_operand(Precedence::Logical)?),
            Infix::Binary(operator) => {
                // `^` alone groups to the right.
                let floor = operator.precedence().min(Precedence::Product);
                Expr::Binary(operator, left.into(), self.right_operand(floor)?)
            }
        })
    }

    fn operand(&mut self) -> Parsed<Expr> {
        let operator = match self.peek() {
            Token::Symbol(b'-') => UnaryOp::Negate,
            Token::Symbol(b'!') => UnaryOp::Not,
            Token::Symbol(b'~') if self.has_extended_syntax() => UnaryOp::Complement,
            _ => return self.postfix(),
        };
        self.advance();
        let operand = self.nested(Self::operand)?;
        self.grow()?;
        Ok(match (operator, operand) {
            (UnaryOp::Negate, Expr::Literal(Value::Int(number))) => {
                Expr::Literal(Value::Int(number.wrapping_neg()))
            }
            (UnaryOp::Negate, Expr::Literal(Value::Float(0.0))) => {
                self.zero = if self.zeros == 1 { -self.zero } else { self.zero };
                Expr::Literal(Value::Float(self.zero))
            }
            (UnaryOp::Negate, Expr::Literal(Value::Float(number))) => Expr::Literal(Value::Float(-number)),
            (_, operand) => Expr::Unary(operator, operand.into()),
        })
    }

    fn postfix(&mut self) -> Parsed<Expr> {
        let mut base = if self.accept_symbol(b'(') {
            self.expression_before(b')')?
        } else {
            let primary = self.primary()?;
            self.grow()?;
            primary
        };
        loop {
            base = if self.accept_symbol(b'.') {
                Expr::Property { object: base.into(), name: self.property_name()?.into() }
            } else if self.accept_symbol(b':') {
                let name = self.member_name()?;
                self.expect_symbol(b'(')?;
                self.verb_call(base, name)?
            } else if self.accept_symbol(b'[') {
                self.subscript(base.into())?
            } else {
                return Ok(base);
            };
            self.grow()?;
        }
    }

    fn property_name(&mut self) -> Parsed<Expr> {
        if self.has_extended_syntax() && self.accept_symbol(b':') {
            return Ok(text(Str::concat(b":", self.expect_name()?)));
        }
        self.member_name()
    }

    fn member_name(&mut self) -> Parsed<Expr> {
        if self.accept_symbol(b'(') { self.expression_before(b')') } else { self.expect_name().map(text) }
    }

    /// After the opening parenthesis.
    fn verb_call(&mut self, object: Expr, name: Expr) -> Parsed<Expr> {
        let args = self.call_arguments()?;
        Ok(Expr::VerbCall { id: self.next_node(), object: object.into(), name: name.into(), args })
    }

    fn subscript(&mut self, base: Box<Expr>) -> Parsed<Expr> {
        self.open_indexes += 1;
        let index = Box::new(self.expression()?);
        let subscript = if self.accept(Token::To) {
            Expr::Range { base, from: index, to: self.expression()?.into() }
        } else {
            Expr::Index { id: self.next_node(), base, index }
        };
        self.open_indexes -= 1;
        self.expect_symbol(b']')?;
        Ok(subscript)
    }

    fn primary(&mut self) -> Parsed<Expr> {
        Ok(match self.advance() {
            Token::Int(number) => Expr::Literal(Value::Int(number)),
            Token::Float(0.0) => {
                self.zeros += 1;
                Expr::Literal(Value::Float(self.zero))
            }
            Token::Float(number) => Expr::Literal(Value::Float(number)),
            Token::Obj(id) => Expr::Literal(Value::Obj(id)),
            Token::Str(quoted) => text(unescape(quoted)),
            Token::Keyword(Keyword::Error(error)) => Expr::Literal(Value::Err(error)),
            Token::Name(name) => return self.variable_or_call(name),
            Token::Symbol(b'{') => return self.list_or_scatter(),
            Token::Symbol(b'`') => return self.catch(),
            Token::Symbol(b'$') => return self.dollar(),
            Token::Symbol(b'[') if self.has_extended_syntax() => return self.map(),
            Token::Symbol(b'^') if self.has_extended_syntax() => self.boundary(Expr::First, '^'),
            _ => return self.syntax_error(),
        })
    }

    fn boundary(&mut self, boundary: Expr, symbol: char) -> Expr {
        if self.open_indexes == 0 {
            self.lexer.error(format!("Illegal context for `{symbol}' expression."));
        }
        boundary
    }

    fn dollar(&mut self) -> Parsed<Expr> {
        let Some(name) = self.accept_name() else { return Ok(self.boundary(Expr::Last, '$')) };
        let system = Expr::Literal(Value::Obj(SYSTEM));
        if self.accept_symbol(b'(') {
            return self.verb_call(system, text(name));
        }
        Ok(Expr::Property { object: system.into(), name: text(name).into() })
    }

    fn variable_or_call(&mut self, spelling: &[u8]) -> Parsed<Expr> {
        let offset = self.lexer.token_start();
        if !self.accept_symbol(b'(') {
            return Ok(Expr::Variable(self.variables.number(spelling)));
        }
        let mut args = self.call_arguments()?;
        let typed = String::from_utf8_lossy(spelling);
        let mut name = typed.to_ascii_lowercase();
        if !(self.options.is_builtin)(&name) {
            let complaint = self.lexer.complaint(format!("Unknown built-in function: {typed}"));
            let complaint = CompileError { offset, ..complaint };
            if self.options.is_stored {
                self.lexer.warnings.push(complaint)
            } else {
                self.lexer.report(complaint)
            }
            args.insert(0, Arg { splice: false, value: text(spelling) });
            name = "call_function".into();
        }
        Ok(Expr::BuiltinCall { id: self.next_node(), name: name.into(), args })
    }

    /// After the opening parenthesis.
    fn call_arguments(&mut self) -> Parsed<Vec<Arg>> {
        if self.accept_symbol(b')') {
            return Ok(Vec::new());
        }
        let args = self.arguments()?;
        self.expect_symbol(b')')?;
        Ok(args)
    }

    fn arguments(&mut self) -> Parsed<Vec<Arg>> {
        let mut args = vec![self.argument()?];
        while self.accept_symbol(b',') {
            args.push(self.argument()?);
        }
        Ok(args)
    }

    pub(super) fn argument(&mut self) -> Parsed<Arg> {
        Ok(Arg { splice: self.accept_symbol(b'@'), value: self.expression()? })
    }

    pub(super) fn error_codes(&mut self) -> Parsed<Option<Vec<Arg>>> {
        if self.accept_keyword(Keyword::Any) { Ok(None) } else { self.arguments().map(Some) }
    }

    fn catch(&mut self) -> Parsed<Expr> {
        let body = self.expression_before(b'!')?.into();
        let codes = self.error_codes()?;
        let fallback = if self.accept(Token::Fallback) { Some(self.expression()?.into()) } else { None };
        self.expect_symbol(b'\'')?;
        Ok(Expr::Catch { id: self.next_node(), body, codes, fallback })
    }

    fn map(&mut self) -> Parsed<Expr> {
        let mut pairs = Vec::new();
        while !self.accept_symbol(b']') {
            if !pairs.is_empty() {
                self.expect_symbol(b',')?;
            }
            let key = self.expression()?;
            self.expect(Token::MapsTo)?;
            pairs.push((key, self.expression()?));
        }
        Ok(Expr::Map(pairs))
    }
}
