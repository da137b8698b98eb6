//! From a syntax tree to the classic sequence of operations.

use foldhash::HashMap;
use stampede_value::{Str, Value, with_stack};

use super::encoding::{Counts, SHORT_VARIABLES, Widths, mark_last_uses};
use super::operations::Operation as Op;
use super::{Compiled, Encoding, Instruction, Label, Operand, Site, Vector};
use crate::ast::*;

pub(super) fn program(program: &Program, encoding: Encoding) -> Compiled<'_> {
    let mut generator = Generator {
        compiled: Compiled { program, encoding, literals: Vec::new(), vectors: Vec::new() },
        small_numbers: encoding.small_numbers(),
        literal_numbers: HashMap::default(),
        variable_operands: 0,
        open: OpenVector::default(),
    };
    generator.vector(&program.body);
    generator.compiled
}

struct Generator<'a> {
    compiled: Compiled<'a>,
    small_numbers: std::ops::Range<i64>,
    literal_numbers: HashMap<LiteralKey, u32>,
    variable_operands: u32,
    open: OpenVector<'a>,
}

/// Literals share an entry if they have the same type and value, case included.
#[derive(PartialEq, Eq, Hash)]
enum LiteralKey {
    Text(Box<[u8]>),
    Bits(u64, i64),
}

#[derive(Default)]
struct OpenVector<'a> {
    instructions: Vec<Instruction<'a>>,
    labels: Vec<usize>,
    sites: HashMap<Site, usize>,
    height: u32,
    max_height: u32,
    /// Where on the stack the value is that `^` and `$` refer to.
    subject: u32,
    is_guarded: bool,
    loops: Vec<Loop>,
}

/// Each destination is a stack height and a label.
#[derive(Clone, Copy)]
struct Loop {
    names: [Option<VarId>; 2],
    head: (u32, Label),
    done: (u32, Label),
}

fn binary_operation(operator: BinaryOp) -> Op {
    macro_rules! same_name {
        ($($name:ident)*) => { match operator { $(BinaryOp::$name => Op::$name,)* } };
    }
    same_name!(Add Subtract Multiply Divide Modulo Power Equal NotEqual Less LessEqual Greater GreaterEqual In
        BitAnd BitOr BitXor ShiftLeft ShiftRight)
}

impl<'a> Generator<'a> {
    /// Returns its number.
    fn vector(&mut self, body: &'a [Stmt]) -> u32 {
        let outer = std::mem::take(&mut self.open);
        self.block(body);
        self.emit(Op::Done, []);
        let OpenVector { mut instructions, labels, sites, max_height, .. } =
            std::mem::replace(&mut self.open, outer);
        if self.compiled.encoding.clears_last_uses {
            mark_last_uses(&mut instructions);
        }
        let counts = Counts {
            literals: self.compiled.literals.len() as u32,
            forks: self.compiled.vectors.len() as u32,
            variable_operands: self.variable_operands,
        };
        let widths = Widths::choose(&instructions, &counts, max_height);
        let offsets = widths.offsets(&instructions);
        self.compiled.vectors.push(Vector {
            instructions,
            offsets,
            labels,
            sites,
            widths,
            max_stack: max_height,
        });
        counts.forks
    }

    fn emit(&mut self, operation: Op, operands: impl IntoIterator<Item = Operand<'a>>) {
        let operands: Vec<_> = operands.into_iter().collect();
        self.variable_operands +=
            operands.iter().filter(|operand| matches!(operand, Operand::Variable(_))).count() as u32;
        self.open.instructions.push(Instruction { operation, operands, is_guarded: self.open.is_guarded });
        self.set_height(self.open.height.saturating_add_signed(operation.stack_effect()));
    }

    fn set_height(&mut self, height: u32) {
        self.open.height = height;
        self.open.max_height = self.open.max_height.max(height);
    }

    /// Names the next instruction.
    fn site(&mut self, site: Site) {
        self.open.sites.insert(site, self.open.instructions.len());
    }

    fn label(&mut self) -> Label {
        self.open.labels.push(0);
        self.open.labels.len() - 1
    }

    fn bind(&mut self, label: Label) {
        self.open.labels[label] = self.open.instructions.len();
    }

    /// Emits an operation whose operand is a new label.
    fn forward(&mut self, operation: Op) -> Label {
        let label = self.label();
        self.emit(operation, [Operand::Label(label)]);
        label
    }

    fn variable(&mut self, operation: Op, variable: VarId) {
        let operand = if variable < SHORT_VARIABLES { Operand::ShortVariable } else { Operand::Variable };
        self.emit(operation, [operand(variable)]);
    }

    fn literal(&mut self, value: &Value) {
        let bits = match *value {
            Value::Int(number) if self.small_numbers.contains(&number) => {
                return self.emit(Op::Number, [Operand::Number(number)]);
            }
            Value::Int(number) | Value::Obj(number) => number,
            Value::Float(number) => number.to_bits() as i64,
            Value::Err(error) => error.code(),
            _ => 0,
        };
        let text = value.as_str().map(|text: &Str| LiteralKey::Text(text.as_bytes().into()));
        let literals = &mut self.compiled.literals;
        let number = *self
            .literal_numbers
            .entry(text.unwrap_or(LiteralKey::Bits(value.tag(), bits)))
            .or_insert_with(|| {
                literals.push(value.clone());
                literals.len() as u32 - 1
            });
        self.emit(Op::PushLiteral, [Operand::Literal(number)]);
    }

    fn guarded(&mut self, generate: impl FnOnce(&mut Self)) {
        let outer = std::mem::replace(&mut self.open.is_guarded, true);
        generate(self);
        self.open.is_guarded = outer;
    }

    fn block(&mut self, body: &'a [Stmt]) {
        with_stack(|| body.iter().for_each(|statement| self.statement(statement)));
    }

    fn statement(&mut self, &Stmt { line, ref kind }: &'a Stmt) {
        match kind {
            StmtKind::Expr(expression) => self.apply(Op::Pop, [expression]),
            StmtKind::Return(Some(value)) => self.apply(Op::Return, [value]),
            StmtKind::Return(None) => self.emit(Op::ReturnZero, []),
            StmtKind::If { arms, otherwise } => self.if_statement(arms, otherwise),
            StmtKind::ForList { value, key, source, body } => {
                let (step, start) = match key {
                    _ if !self.compiled.encoding.dialect.has_extended_syntax() => {
                        (Op::ForList, Value::Int(1))
                    }
                    None => (Op::ForValue, Value::Unbound),
                    Some(_) => (Op::ForValueAndKey, Value::Unbound),
                };
                let height = self.open.height;
                self.expression(source);
                self.literal(&start);
                self.repeat(line, height, [Some(*value), *key], None, step, body);
            }
            StmtKind::ForRange { variable, from, to, body } => {
                let height = self.open.height;
                self.expression(from);
                self.expression(to);
                self.repeat(line, height, [Some(*variable), None], None, Op::ForRange, body);
            }
            StmtKind::While { name, condition, body } => {
                let step = if name.is_some() { Op::WhileNamed } else { Op::While };
                self.repeat(line, self.open.height, [*name, None], Some(condition), step, body);
            }
            StmtKind::Fork { name, delay, body } => {
                self.expression(delay);
                let operands =
                    [Operand::Fork(self.vector(body))].into_iter().chain(name.map(Operand::Variable));
                self.emit(if name.is_some() { Op::ForkNamed } else { Op::Fork }, operands);
            }
            StmtKind::TryExcept { body, arms } => self.try_except(body, arms),
            StmtKind::TryFinally { id, body, cleanup } => {
                let handler = self.forward(Op::TryFinally);
                self.guarded(|generator| generator.block(body));
                self.emit(Op::EndFinally, []);
                self.bind(handler);
                self.site(Site::Handler(*id));
                self.block(cleanup);
                self.emit(Op::Continue, []);
            }
            StmtKind::Break(name) => self.exit(line, *name, |target| target.done),
            StmtKind::Continue(name) => self.exit(line, *name, |target| target.head),
        }
    }

    fn if_statement(&mut self, arms: &'a [IfArm], otherwise: &'a [Stmt]) {
        let done = self.label();
        for (index, arm) in arms.iter().enumerate() {
            self.expression(&arm.condition);
            let next_arm = self.forward(if index == 0 { Op::If } else { Op::ElseIf });
            self.block(&arm.body);
            self.emit(Op::Jump, [Operand::Label(done)]);
            self.bind(next_arm);
        }
        self.block(otherwise);
        self.bind(done);
    }

    /// `height` is that of the stack outside the loop.
    fn repeat(
        &mut self,
        line: u32,
        height: u32,
        names: [Option<VarId>; 2],
        condition: Option<&'a Expr>,
        step: Op,
        body: &'a [Stmt],
    ) {
        let (head, done) = (self.label(), self.label());
        self.bind(head);
        condition.into_iter().for_each(|condition| self.expression(condition));
        self.emit(step, names.into_iter().flatten().map(Operand::Variable).chain([Operand::Label(done)]));
        self.open.loops.push(Loop { names, head: (self.open.height, head), done: (height, done) });
        self.block(body);
        self.open.loops.pop();
        self.site(Site::Loop(line));
        self.emit(Op::Jump, [Operand::Label(head)]);
        self.bind(done);
        self.set_height(height);
    }

    fn exit(&mut self, line: u32, name: Option<VarId>, destination: fn(&Loop) -> (u32, Label)) {
        let target = self.open.loops.iter().rfind(|target| name.is_none() || target.names.contains(&name));
        let (height, label) = destination(target.expect("the parser checks that a loop encloses each exit"));
        let operands =
            name.map(Operand::Variable).into_iter().chain([Operand::Stack(height), Operand::Label(label)]);
        self.site(Site::Exit(line));
        self.emit(if name.is_some() { Op::ExitNamed } else { Op::Exit }, operands);
    }

    /// Pushes the codes that a handler accepts, and its address.
    fn handler(&mut self, codes: &'a Option<Vec<Arg>>) -> Label {
        match codes {
            Some(codes) => self.list(codes),
            None => self.literal(&Value::ZERO),
        }
        self.forward(Op::PushLabel)
    }

    fn try_except(&mut self, body: &'a [Stmt], arms: &'a [ExceptArm]) {
        let height = self.open.height;
        let handlers: Vec<Label> = arms.iter().map(|arm| self.handler(&arm.codes)).collect();
        self.emit(Op::TryExcept, [Operand::Count(arms.len())]);
        self.guarded(|generator| generator.block(body));
        let done = self.label();
        for (index, (arm, handler)) in arms.iter().zip(handlers).enumerate() {
            self.emit(if index == 0 { Op::EndExcept } else { Op::Jump }, [Operand::Label(done)]);
            self.bind(handler);
            self.site(Site::Handler(arm.id));
            self.set_height(height + 1);
            arm.variable.into_iter().for_each(|variable| self.variable(Op::Put, variable));
            self.emit(Op::Pop, []);
            self.block(&arm.body);
        }
        self.bind(done);
    }

    fn apply<const N: usize>(&mut self, operation: Op, operands: [&'a Expr; N]) {
        operands.into_iter().for_each(|operand| self.expression(operand));
        self.emit(operation, []);
    }

    fn expression(&mut self, expression: &'a Expr) {
        with_stack(|| match expression {
            Expr::Literal(value) => self.literal(value),
            Expr::Variable(variable) => self.variable(Op::Push, *variable),
            Expr::Property { object, name } => self.apply(Op::GetProperty, [object, name]),
            Expr::VerbCall { id, object, name, args } => {
                self.expression(object);
                self.expression(name);
                self.list(args);
                self.site(Site::Call(*id));
                self.emit(Op::CallVerb, []);
            }
            Expr::BuiltinCall { id, name, args } => {
                self.list(args);
                self.site(Site::Call(*id));
                self.emit(Op::CallBuiltin, [Operand::Builtin(name)]);
            }
            Expr::Index { id, base, index } => {
                self.expression(base);
                self.subscripts([index]);
                self.site(Site::Index(*id));
                self.emit(Op::Index, []);
            }
            Expr::Range { base, from, to } => {
                self.expression(base);
                self.subscripts([from, to]);
                self.emit(Op::Range, []);
            }
            Expr::First => self.emit(Op::First, [Operand::Stack(self.open.subject)]),
            Expr::Last => {
                let operation =
                    if self.compiled.encoding.dialect.has_extended_syntax() { Op::Last } else { Op::Length };
                self.emit(operation, [Operand::Stack(self.open.subject)]);
            }
            Expr::Assign { target, value } => self.assign(target, value),
            Expr::Scatter { targets, value } => self.scatter(targets, value),
            Expr::Unary(UnaryOp::Negate, operand) => self.apply(Op::Negate, [operand]),
            Expr::Unary(UnaryOp::Not, operand) => self.apply(Op::Not, [operand]),
            Expr::Unary(UnaryOp::Complement, operand) => self.apply(Op::Complement, [operand]),
            Expr::Binary(operator, left, right) => self.apply(binary_operation(*operator), [left, right]),
            Expr::And(left, right) => self.short_circuit(Op::And, left, right),
            Expr::Or(left, right) => self.short_circuit(Op::Or, left, right),
            Expr::Conditional { condition, then, otherwise } => {
                self.expression(condition);
                let if_false = self.forward(Op::Conditional);
                self.expression(then);
                let done = self.forward(Op::Jump);
                self.bind(if_false);
                self.set_height(self.open.height - 1);
                self.expression(otherwise);
                self.bind(done);
            }
            Expr::List(items) => self.list(items),
            Expr::Map(entries) => {
                self.emit(Op::EmptyMap, []);
                entries.iter().for_each(|(key, value)| self.apply(Op::AddEntry, [value, key]));
            }
            Expr::Catch { id, body, codes, fallback } => self.catch(*id, body, codes, fallback.as_deref()),
        });
    }

    fn short_circuit(&mut self, operation: Op, left: &'a Expr, right: &'a Expr) {
        self.expression(left);
        let done = self.forward(operation);
        self.expression(right);
        self.bind(done);
    }

    /// Evaluates what stands between the brackets after the value on top of the stack.
    fn subscripts<const N: usize>(&mut self, subscripts: [&'a Expr; N]) {
        let outer = std::mem::replace(&mut self.open.subject, self.open.height - 1);
        subscripts.into_iter().for_each(|subscript| self.expression(subscript));
        self.open.subject = outer;
    }

    fn list(&mut self, items: &'a [Arg]) {
        if items.is_empty() {
            self.emit(Op::EmptyList, []);
        }
        for (index, item) in items.iter().enumerate() {
            let operation = match (index, item.splice) {
                (0, false) => Op::StartList,
                (0, true) => Op::StartSplice,
                (_, false) => Op::AddItem,
                (_, true) => Op::AddSplice,
            };
            self.apply(operation, [&item.value]);
        }
    }

    fn catch(&mut self, id: NodeId, body: &'a Expr, codes: &'a Option<Vec<Arg>>, fallback: Option<&'a Expr>) {
        let handler = self.handler(codes);
        self.emit(Op::Catch, []);
        self.guarded(|generator| generator.expression(body));
        let done = self.forward(Op::EndCatch);
        self.bind(handler);
        self.site(Site::Handler(id));
        if let Some(fallback) = fallback {
            self.emit(Op::Pop, []);
            self.expression(fallback);
        } else {
            // The code is the exception's first item.
            self.literal(&Value::Int(1));
            self.emit(Op::Index, []);
        }
        self.bind(done);
    }

    /// Pushes what storing into `target` will need, and with `fetch` its present value as well.
    fn prepare_target(&mut self, target: &'a Expr, fetch: bool) {
        with_stack(|| match target {
            Expr::Variable(_) if fetch => self.expression(target),
            Expr::Property { object, name } => {
                self.expression(object);
                self.expression(name);
                if fetch {
                    self.emit(Op::PeekProperty, []);
                }
            }
            Expr::Index { id, base, index } => {
                self.prepare_target(base, true);
                self.subscripts([index]);
                if fetch {
                    self.site(Site::Index(*id));
                    self.emit(Op::PeekIndex, []);
                }
            }
            Expr::Range { base, from, to } => {
                self.prepare_target(base, true);
                self.subscripts([from, to]);
            }
            _ => {}
        });
    }

    fn assign(&mut self, mut target: &'a Expr, value: &'a Expr) {
        let is_partial = matches!(target, Expr::Index { .. } | Expr::Range { .. });
        self.prepare_target(target, false);
        self.expression(value);
        if is_partial {
            self.emit(Op::PutTemporary, []);
        }
        while let Expr::Index { base, .. } | Expr::Range { base, .. } = target {
            if let Expr::Index { id, .. } = target {
                self.site(Site::SetIndex(*id));
                self.emit(Op::SetIndex, []);
            } else {
                self.emit(Op::SetRange, []);
            }
            target = base;
        }
        match target {
            Expr::Variable(variable) => self.variable(Op::Put, *variable),
            _ => self.emit(Op::SetProperty, []),
        }
        if is_partial {
            self.emit(Op::Pop, []);
            self.emit(Op::PushTemporary, []);
        }
    }

    fn scatter(&mut self, targets: &'a [ScatterTarget], value: &'a Expr) {
        self.expression(value);
        let required = targets.iter().filter(|target| matches!(target.kind, ScatterKind::Required)).count();
        let rest = targets.iter().position(|target| matches!(target.kind, ScatterKind::Rest));
        let mut operands =
            Vec::from([targets.len(), required, rest.unwrap_or(targets.len()) + 1].map(Operand::Count));
        let mut defaults = Vec::new();
        for target in targets {
            let default = match &target.kind {
                ScatterKind::Optional(Some(default)) => {
                    let label = self.label();
                    defaults.push((label, target.variable, default));
                    Operand::Label(label)
                }
                ScatterKind::Optional(None) => Operand::NoDefault(1),
                _ => Operand::NoDefault(0),
            };
            operands.extend([Operand::Variable(target.variable), default]);
        }
        let done = self.label();
        self.emit(Op::Scatter, operands.into_iter().chain([Operand::Label(done)]));
        for (label, variable, default) in defaults {
            self.bind(label);
            self.expression(default);
            self.variable(Op::Put, variable);
            self.emit(Op::Pop, []);
        }
        self.bind(done);
    }
}
