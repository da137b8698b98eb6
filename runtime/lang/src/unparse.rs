//! A syntax tree back to text, byte for byte as the old servers list it.

use stampede_value::{SYSTEM, Str, Value, with_stack};

use crate::ast::{Arg, BinaryOp, Expr, Program, ScatterKind, ScatterTarget, Stmt, StmtKind, VarId};
use crate::keywords::is_name;
use crate::operators::Precedence;
use crate::scatter_loop::ScatterLoop;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Style {
    /// Put every operand that has operators of its own in parentheses.
    pub parenthesize: bool,
    pub indent: bool,
}

/// The program's lines, as `verb_code()` gives them.
pub fn unparse(program: &Program, style: Style) -> Vec<Str> {
    let mut text = Vec::new();
    Writer::new(&mut text, program, style, false).statements(&program.body);
    text.split_inclusive(|&byte| byte == b'\n').map(|line| Str::new(&line[..line.len() - 1])).collect()
}

/// The same as one text, or None as soon as that passes `most_bytes`. Indentation can make it far longer than the source.
pub fn unparse_within(program: &Program, style: Style, most_bytes: usize) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    Writer { most_bytes, ..Writer::new(&mut text, program, style, false) }.statements(&program.body);
    (text.len() <= most_bytes).then_some(text)
}

/// Appends `body`, which is the program's own or that of one of its forks, in syntax that the old server
/// knows. Each line ends with a line feed.
pub fn write_for_dump(out: &mut Vec<u8>, program: &Program, body: &[Stmt]) {
    Writer::new(out, program, Style { parenthesize: true, indent: false }, true).statements(body);
}

/// `None` is looser than any operator: ToastStunt brackets a map wherever it is an operand.
fn precedence(expression: &Expr) -> Option<Precedence> {
    Some(match expression {
        Expr::Map(_) => return None,
        Expr::Assign { .. } | Expr::Scatter { .. } => Precedence::Assignment,
        Expr::Conditional { .. } => Precedence::Conditional,
        Expr::And(..) | Expr::Or(..) => Precedence::Logical,
        Expr::Binary(operator, ..) => operator.precedence(),
        Expr::Unary(..) => Precedence::Unary,
        _ => Precedence::Postfix,
    })
}

/// Listings give floats to 15 digits.
fn survives_listing(number: f64) -> bool {
    Value::Float(number).to_literal().to_text().parse() == Ok(number)
}

/// Whether an operand as loose as its operator can do without parentheses.
#[derive(Clone, Copy, PartialEq)]
enum Ties {
    Bare,
    Bracketed,
}

struct Writer<'a> {
    out: &'a mut Vec<u8>,
    program: &'a Program,
    style: Style,
    /// The text must read back as the same program, also on an old server.
    is_for_dump: bool,
    /// No statement is begun beyond this.
    most_bytes: usize,
    depth: usize,
    /// For each enclosing scattering loop: its hidden variable, and the name to show for it.
    loop_names: Vec<(VarId, VarId)>,
}

impl<'a> Writer<'a> {
    fn new(out: &'a mut Vec<u8>, program: &'a Program, style: Style, is_for_dump: bool) -> Self {
        Self { out, program, style, is_for_dump, most_bytes: usize::MAX, depth: 0, loop_names: Vec::new() }
    }

    fn text(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.out.extend_from_slice(text.as_ref());
        self
    }

    fn variable(&mut self, variable: VarId) -> &mut Self {
        self.text(&self.program.variables[variable as usize])
    }

    /// The variable between `before` and `after`, or nothing.
    fn optional(&mut self, before: &str, variable: Option<VarId>, after: &str) -> &mut Self {
        match variable {
            Some(variable) => self.text(before).variable(variable).text(after),
            None => self,
        }
    }

    fn line(&mut self, start: &str) -> &mut Self {
        if self.style.indent {
            self.out.resize(self.out.len() + 2 * self.depth, b' ');
        }
        self.text(start)
    }

    /// Ends the line, and lists `body` one level further in.
    fn block(&mut self, body: &[Stmt]) -> &mut Self {
        self.text("\n").depth += 1;
        self.statements(body);
        self.depth -= 1;
        self
    }

    fn statements(&mut self, body: &[Stmt]) {
        with_stack(|| {
            for statement in body {
                if self.out.len() > self.most_bytes {
                    break;
                }
                self.statement(statement);
            }
        });
    }

    fn exit(&mut self, keyword: &str, name: Option<VarId>) -> &mut Self {
        let alias =
            self.loop_names.iter().rfind(|(hidden, _)| Some(*hidden) == name).map(|(_, shown)| *shown);
        self.line(keyword).optional(" ", alias.or(name), "").text(";")
    }

    fn for_list(&mut self, value: VarId, key: Option<VarId>, source: &Expr, body: &[Stmt]) -> &mut Self {
        let names = &self.program.variables;
        let typed =
            ScatterLoop::of(&names[value as usize], key, source, body, names).filter(|_| !self.is_for_dump);
        let Some(typed) = typed else {
            self.line("for ").variable(value).optional(", ", key, "");
            return self.text(" in ").bracketed(source).block(body).line("endfor");
        };
        self.line("for ").targets(typed.targets).optional(", ", typed.key, "");
        self.loop_names.push((value, typed.name()));
        self.text(" in ").bracketed(typed.source).block(typed.body).loop_names.pop();
        self.line("endfor")
    }

    fn statement(&mut self, statement: &Stmt) {
        match &statement.kind {
            StmtKind::Expr(expression) => self.line("").expression(expression).text(";"),
            StmtKind::Return(None) => self.line("return;"),
            StmtKind::Return(Some(value)) => self.line("return ").expression(value).text(";"),
            StmtKind::Break(name) => self.exit("break", *name),
            StmtKind::Continue(name) => self.exit("continue", *name),
            StmtKind::If { arms, otherwise } => {
                for (index, arm) in arms.iter().enumerate() {
                    let keyword = if index == 0 { "if " } else { "elseif " };
                    self.line(keyword).bracketed(&arm.condition).block(&arm.body);
                }
                if !otherwise.is_empty() {
                    self.line("else").block(otherwise);
                }
                self.line("endif")
            }
            StmtKind::ForList { value, key, source, body } => self.for_list(*value, *key, source, body),
            StmtKind::ForRange { variable, from, to, body } => {
                self.line("for ").variable(*variable).text(" in ").range(from, to).block(body).line("endfor")
            }
            StmtKind::While { name, condition, body } => {
                self.line("while ").optional("", *name, " ").bracketed(condition).block(body).line("endwhile")
            }
            StmtKind::Fork { name, delay, body } => {
                self.line("fork ").optional("", *name, " ").bracketed(delay).block(body).line("endfork")
            }
            StmtKind::TryExcept { body, arms } => {
                self.line("try").block(body);
                for arm in arms {
                    self.line("except ").optional("", arm.variable, " ");
                    self.text("(").codes(arm.codes.as_deref()).text(")").block(&arm.body);
                }
                self.line("endtry")
            }
            StmtKind::TryFinally { body, cleanup, .. } => {
                self.line("try").block(body).line("finally").block(cleanup).line("endtry")
            }
        }
        .text("\n");
    }

    fn expression(&mut self, expression: &Expr) -> &mut Self {
        with_stack(|| _ = self.unguarded(expression));
        self
    }

    fn unguarded(&mut self, expression: &Expr) -> &mut Self {
        match expression {
            Expr::Literal(Value::Float(number)) if self.is_for_dump && !survives_listing(*number) => {
                self.text(format!("{number:e}"))
            }
            Expr::Literal(value) => {
                value.write_literal(self.out);
                self
            }
            Expr::Variable(variable) => self.variable(*variable),
            Expr::First => self.text("^"),
            Expr::Last => self.text("$"),
            Expr::Property { object, name } => {
                // `1.x` would read as a float.
                let is_integer = matches!(**object, Expr::Literal(Value::Int(_)));
                self.member(object, if is_integer { " ." } else { "." }, name)
            }
            Expr::VerbCall { object, name, args, .. } => {
                self.member(object, ":", name).text("(").arguments(args).text(")")
            }
            Expr::BuiltinCall { name, args, .. } => self.text(&**name).text("(").arguments(args).text(")"),
            Expr::Index { base, index, .. } => self.base(base).text("[").expression(index).text("]"),
            Expr::Range { base, from, to } => self.base(base).range(from, to),
            Expr::Assign { target, value } => self.expression(target).text(" = ").expression(value),
            Expr::Scatter { targets, value } => self.targets(targets).text(" = ").expression(value),
            Expr::Unary(operator, operand) => {
                self.text(operator.symbol()).operand(operand, Precedence::Unary, Ties::Bare)
            }
            Expr::Binary(BinaryOp::Power, left, right) => {
                self.operand(left, Precedence::Power, Ties::Bracketed);
                self.text(" ^ ").operand(right, Precedence::Power, Ties::Bare)
            }
            Expr::Binary(operator, left, right) => {
                self.infix(left, operator.symbol(), right, operator.precedence())
            }
            Expr::And(left, right) => self.infix(left, "&&", right, Precedence::Logical),
            Expr::Or(left, right) => self.infix(left, "||", right, Precedence::Logical),
            Expr::Conditional { condition, then, otherwise } => {
                self.operand(condition, Precedence::Conditional, Ties::Bracketed)
                    .text(" ? ")
                    .expression(then);
                self.text(" | ").operand(otherwise, Precedence::Conditional, Ties::Bracketed)
            }
            Expr::List(items) => self.text("{").arguments(items).text("}"),
            Expr::Map(pairs) => self
                .text("[")
                .separated(pairs, |writer, (key, value)| {
                    writer.expression(key).text(" -> ").expression(value)
                })
                .text("]"),
            Expr::Catch { body, codes, fallback, .. } => {
                self.text("`").expression(body).text(" ! ").codes(codes.as_deref());
                if let Some(fallback) = fallback {
                    self.text(" => ").expression(fallback);
                }
                self.text("'")
            }
        }
    }

    fn bracketed(&mut self, expression: &Expr) -> &mut Self {
        self.text("(").expression(expression).text(")")
    }

    fn operand(&mut self, operand: &Expr, operator: Precedence, ties: Ties) -> &mut Self {
        let own = precedence(operand);
        let needed = own < Some(operator) || (own == Some(operator) && ties == Ties::Bracketed);
        let wanted = self.style.parenthesize && own < Some(Precedence::Postfix);
        if needed || wanted { self.bracketed(operand) } else { self.expression(operand) }
    }

    fn base(&mut self, base: &Expr) -> &mut Self {
        // The old servers list `(-1)[2]` as `-1[2]` and `(^).x` as `^.x`, which mean other things.
        let is_ambiguous = match *base {
            Expr::Literal(Value::Int(number)) => number < 0,
            Expr::Literal(Value::Float(number)) => number.is_sign_negative(),
            _ => matches!(base, Expr::First),
        };
        if is_ambiguous && self.is_for_dump {
            self.bracketed(base)
        } else {
            self.operand(base, Precedence::Postfix, Ties::Bare)
        }
    }

    fn infix(&mut self, left: &Expr, symbol: &str, right: &Expr, precedence: Precedence) -> &mut Self {
        self.operand(left, precedence, Ties::Bare).text(" ").text(symbol).text(" ");
        self.operand(right, precedence, Ties::Bracketed)
    }

    fn range(&mut self, from: &Expr, to: &Expr) -> &mut Self {
        self.text("[").expression(from).text("..").expression(to).text("]")
    }

    fn member(&mut self, object: &Expr, separator: &str, name: &Expr) -> &mut Self {
        match name {
            Expr::Literal(Value::Str(name)) if is_name(name, self.program.dialect) => match object {
                Expr::Literal(Value::Obj(SYSTEM)) => self.text("$").text(name),
                _ => self.base(object).text(separator).text(name),
            },
            _ => self.base(object).text(separator).bracketed(name),
        }
    }

    fn separated<T>(
        &mut self,
        items: &[T],
        write: impl for<'w> Fn(&'w mut Self, &T) -> &'w mut Self,
    ) -> &mut Self {
        for (index, item) in items.iter().enumerate() {
            write(self.text(if index == 0 { "" } else { ", " }), item);
        }
        self
    }

    fn arguments(&mut self, args: &[Arg]) -> &mut Self {
        self.separated(args, |writer, arg| {
            writer.text(if arg.splice { "@" } else { "" }).expression(&arg.value)
        })
    }

    fn codes(&mut self, codes: Option<&[Arg]>) -> &mut Self {
        match codes {
            Some(codes) => self.arguments(codes),
            None => self.text("ANY"),
        }
    }

    fn targets(&mut self, targets: &[ScatterTarget]) -> &mut Self {
        self.text("{").separated(targets, |writer, ScatterTarget { variable, kind }| match kind {
            ScatterKind::Required => writer.variable(*variable),
            ScatterKind::Rest => writer.text("@").variable(*variable),
            ScatterKind::Optional(None) => writer.text("?").variable(*variable),
            ScatterKind::Optional(Some(default)) => {
                writer.text("?").variable(*variable).text(" = ").expression(default)
            }
        });
        self.text("}")
    }
}
