//! Finds the lines of a verb that depend on the dialect.
//!
//! Some differences show only where LambdaMOO raises an error, as in `list + 1`. Nearly every verb has a `+`, and
//! working code relies on its error only if it catches or ignores it. So those are listed only there, or where
//! the operand is evidently of the type in question.

use stampede_lang::ast::{Arg, BinaryOp, Expr, Program, ScatterKind, Stmt, StmtKind, VarId};
use stampede_value::{Dialect, Error, SYSTEM, Type, Value, with_stack};
use stampede_vm::BuiltinTable;

use super::catalogue::Change;
use super::{Exposure, Uses, evident, settings};

pub struct Context {
    lambdamoo: BuiltinTable,
    toaststunt: BuiltinTable,
    has_default_ticks: bool,
}

impl Context {
    pub fn new(has_default_ticks: bool) -> Context {
        let table = |dialect| BuiltinTable::new(stampede_builtins::table(dialect));
        Context {
            lambdamoo: table(Dialect::LambdaMoo),
            toaststunt: table(Dialect::ToastStunt),
            has_default_ticks,
        }
    }
}

pub fn scan(program: &Program, raises_errors: bool, context: &Context) -> Uses {
    let mut scanner = Scanner {
        program,
        context,
        raises_errors,
        line: 1,
        handlers: Vec::new(),
        caught_errors: Vec::new(),
        uses: Uses::new(),
    };
    scanner.statements(&program.body);
    scanner.uses
}

struct Scanner<'a> {
    program: &'a Program,
    context: &'a Context,
    /// The verb's `d` bit.
    raises_errors: bool,
    line: u32,
    /// The codes of each enclosing handler. None is `ANY`.
    handlers: Vec<Option<&'a [Arg]>>,
    /// The variables of the enclosing `except` arms.
    caught_errors: Vec<VarId>,
    uses: Uses,
}

impl<'a> Scanner<'a> {
    fn note(&mut self, change: Change) {
        self.uses.entry((Exposure::Direct, change)).or_default().insert(self.line);
    }

    fn note_if_handled(&mut self, change: Change, errors: &[Error]) {
        let may_name_one = |code: &Arg| match &code.value {
            Expr::Literal(value) => matches!(value, Value::Err(error) if errors.contains(error)),
            _ => true,
        };
        let catches = |codes: &Option<&[Arg]>| codes.is_none_or(|codes| codes.iter().any(may_name_one));
        if !self.raises_errors || self.handlers.iter().any(catches) {
            self.uses.entry((Exposure::ThroughErrors, change)).or_default().insert(self.line);
        }
    }

    /// For an operation that raises E_TYPE in LambdaMOO alone if `operand` has the type `accepted`.
    fn note_if_type(&mut self, change: Change, operand: &Expr, accepted: Type) {
        match evident::type_of(operand, self.program) {
            Some(found) if found == accepted => self.note(change),
            Some(_) => {}
            None => self.note_if_handled(change, &[Error::Type]),
        }
    }

    fn may_be(&self, expr: &Expr, wanted: Type) -> bool {
        evident::type_of(expr, self.program).is_none_or(|found| found == wanted)
    }

    fn statements(&mut self, body: &'a [Stmt]) {
        for statement in body {
            self.line = statement.line;
            with_stack(|| self.statement(&statement.kind));
        }
    }

    fn statement(&mut self, statement: &'a StmtKind) {
        match statement {
            StmtKind::Expr(expr) | StmtKind::Return(Some(expr)) => self.expression(expr),
            StmtKind::Return(None) | StmtKind::Break(_) | StmtKind::Continue(_) => {}
            StmtKind::If { arms, otherwise } => {
                for arm in arms {
                    self.line = arm.line;
                    self.expression(&arm.condition);
                    self.statements(&arm.body);
                }
                self.statements(otherwise);
            }
            StmtKind::ForList { value, source, body, .. } => {
                self.variable(*value);
                self.note_if_type(Change::ForString, source, Type::Str);
                self.expression(source);
                self.statements(body);
            }
            StmtKind::ForRange { variable, from, to, body } => {
                self.variable(*variable);
                self.expressions([from, to]);
                self.statements(body);
            }
            StmtKind::While { name, condition, body } => {
                self.optional_variable(*name);
                self.expression(condition);
                self.statements(body);
            }
            StmtKind::Fork { name, delay, body } => {
                self.optional_variable(*name);
                self.note_if_type(Change::FloatDelay, delay, Type::Float);
                self.expression(delay);
                let handlers = std::mem::take(&mut self.handlers);
                self.statements(body);
                self.handlers = handlers;
            }
            StmtKind::TryExcept { body, arms } => {
                let outer_handlers = self.handlers.len();
                self.handlers.extend(arms.iter().map(|arm| arm.codes.as_deref()));
                self.statements(body);
                self.handlers.truncate(outer_handlers);
                for arm in arms {
                    self.line = arm.line;
                    self.optional_variable(arm.variable);
                    self.arguments(arm.codes.as_deref().unwrap_or_default());
                    let outer_errors = self.caught_errors.len();
                    self.caught_errors.extend(arm.variable);
                    self.statements(&arm.body);
                    self.caught_errors.truncate(outer_errors);
                }
            }
            StmtKind::TryFinally { body, cleanup, .. } => {
                self.statements(body);
                self.statements(cleanup);
            }
        }
    }

    fn expressions(&mut self, all: impl IntoIterator<Item = &'a Expr>) {
        all.into_iter().for_each(|expr| self.expression(expr));
    }

    fn arguments(&mut self, args: &'a [Arg]) {
        self.expressions(args.iter().map(|arg| &arg.value));
    }

    fn expression(&mut self, expr: &'a Expr) {
        with_stack(|| match expr {
            Expr::Literal(Value::Err(Error::File | Error::Exec | Error::Intrpt)) => {
                self.note(Change::ErrorNames)
            }
            Expr::Literal(_) | Expr::First | Expr::Last => {}
            Expr::Variable(variable) => {
                self.variable(*variable);
                if self.caught_errors.contains(variable) {
                    self.note(Change::ErrorDetails);
                }
            }
            // The first item of a caught error is its code, which is the same in both dialects.
            Expr::Index { base, index, .. }
                if let (Expr::Variable(variable), Some(1)) = (&**base, evident::integer(index)) =>
            {
                self.variable(*variable)
            }
            Expr::Property { object, name } => {
                self.property(matches!(**object, Expr::Literal(Value::Obj(SYSTEM))), name);
                self.expressions([&**object, name]);
            }
            Expr::VerbCall { object, name, args, .. } => {
                self.expressions([&**object, name]);
                self.arguments(args);
            }
            Expr::BuiltinCall { name, args, .. } => {
                self.builtin(name, args);
                self.arguments(args);
            }
            Expr::Binary(operator, left, right) => {
                self.operator(*operator, left, right);
                self.expressions([&**left, right]);
            }
            Expr::Unary(_, only) => self.expression(only),
            Expr::Index { base: first, index: second, .. }
            | Expr::Assign { target: first, value: second }
            | Expr::And(first, second)
            | Expr::Or(first, second) => self.expressions([&**first, second]),
            Expr::Range { base: first, from: second, to: third }
            | Expr::Conditional { condition: first, then: second, otherwise: third } => {
                self.expressions([&**first, second, third]);
            }
            Expr::List(items) => self.arguments(items),
            Expr::Map(entries) => self.expressions(entries.iter().flat_map(|(key, value)| [key, value])),
            Expr::Scatter { targets, value } => {
                for target in targets {
                    self.variable(target.variable);
                    if let ScatterKind::Optional(Some(default)) = &target.kind {
                        self.expression(default);
                    }
                }
                self.expression(value);
            }
            Expr::Catch { body, codes, fallback, .. } => {
                self.handlers.push(codes.as_deref());
                self.expression(body);
                self.handlers.pop();
                self.arguments(codes.as_deref().unwrap_or_default());
                self.expressions(fallback.as_deref());
            }
        })
    }

    fn optional_variable(&mut self, variable: Option<VarId>) {
        if let Some(variable) = variable {
            self.variable(variable);
        }
    }

    fn variable(&mut self, variable: VarId) {
        let name = &self.program.variables[variable as usize];
        let is_among =
            |name: &[u8], names: &[&str]| names.iter().any(|one| name.eq_ignore_ascii_case(one.as_bytes()));
        if is_among(name, &["true", "false", "map", "anon", "waif", "bool"]) {
            self.note(Change::Variables);
        }
        // In an upgrade the parser has renamed it already.
        if is_among(name.strip_suffix(b"_").unwrap_or(name), &["e_file", "e_exec", "e_intrpt"]) {
            self.note(Change::ErrorNames);
        }
    }

    fn property(&mut self, is_on_system: bool, name: &Expr) {
        if let Some(change) = evident::text(name).and_then(|name| settings::of_property(&name, is_on_system))
        {
            self.note(change);
        }
    }

    fn operator(&mut self, operator: BinaryOp, left: &Expr, right: &Expr) {
        match operator {
            BinaryOp::Modulo if !evident::is_never_negative(left) || !evident::is_never_negative(right) => {
                self.note(Change::Modulus);
            }
            BinaryOp::Power if !evident::is_never_negative(left) && !evident::is_never_negative(right) => {
                self.note(Change::Power);
            }
            BinaryOp::Add => self.note_if_type(Change::ListPlus, left, Type::List),
            BinaryOp::In if self.may_be(left, Type::Str) => {
                self.note_if_type(Change::InString, right, Type::Str)
            }
            _ => {}
        }
    }

    fn builtin(&mut self, name: &str, args: &[Arg]) {
        let argument = |index: usize| args.get(index).filter(|arg| !arg.splice).map(|arg| &arg.value);
        let text_at = |index| argument(index).and_then(evident::text);
        let has_splice = args.iter().any(|arg| arg.splice);
        let may_have = |count| has_splice || args.len() >= count;
        if self.has_arguments_for_toaststunt_only(name, args) {
            self.note(Change::MoreArguments);
        }
        let change = match name {
            "call_function" | "function_info" => {
                let Some(named) = text_at(0) else { return };
                if self.is_only_in_toaststunt(&named) {
                    self.note(Change::NewBuiltins);
                } else if name == "call_function" {
                    with_stack(|| self.builtin(&named, &args[1..]));
                }
                return;
            }
            "connection_name" => Change::ConnectionName,
            "string_hash" | "binary_hash" | "value_hash" if has_splice || args.len() == 1 => Change::Hashes,
            "listeners" => Change::Listeners,
            "listen"
                if may_have(3) || argument(1).and_then(evident::integer).is_none_or(|port| port == 0) =>
            {
                Change::Listen
            }
            "open_network_connection" => Change::Outbound,
            "random" if args.iter().all(|arg| arg.splice) => Change::Random,
            "crypt" if may_have(2) => Change::Crypt,
            "queue_info" if may_have(1) => Change::QueueInfo,
            "queued_tasks" => Change::QueuedTasks,
            "memory_usage" => Change::MemoryUsage,
            "server_log" if may_have(2) && argument(1).and_then(evident::integer) != Some(0) => {
                Change::ServerLog
            }
            "server_version" => Change::ServerVersion,
            "connection_options" if args.len() < 2 => Change::ConnectionOptions,
            "connection_options" | "connection_option" | "set_connection_option"
                if text_at(1).is_some_and(|option| option == "keep-alive") =>
            {
                Change::ConnectionOptions
            }
            "recycle" => Change::Recycle,
            "move" => Change::Move,
            "clear_property" => Change::ClearProperty,
            "object_bytes" | "disassemble" => Change::Sizes,
            "floatstr" if argument(1).and_then(evident::integer).is_none_or(|digits| digits > 19) => {
                Change::FloatDigits
            }
            "ticks_left" if self.context.has_default_ticks => Change::Ticks,
            "create" => Change::Create,
            "add_property" | "delete_property" | "property_info" | "set_property_info"
                if let Some(name) = argument(1) =>
            {
                return self.property(false, name);
            }
            "suspend" if let Some(delay) = argument(0) => {
                return self.note_if_type(Change::FloatDelay, delay, Type::Float);
            }
            "toint" | "tonum" | "toobj"
                if argument(0).is_none_or(|value| self.may_be(value, Type::Float)) =>
            {
                return self.note_if_handled(Change::HugeFloat, &[Error::Float]);
            }
            "is_member" | "is_clear_property" => {
                return self.note_if_handled(Change::WrongType, &[Error::Type, Error::InvArg]);
            }
            _ if self.is_only_in_toaststunt(name) => Change::NewBuiltins,
            _ => return,
        };
        self.note(change);
    }

    fn is_only_in_toaststunt(&self, name: &str) -> bool {
        self.context.lambdamoo.find(name).is_none() && self.context.toaststunt.find(name).is_some()
    }

    fn has_arguments_for_toaststunt_only(&self, name: &str, args: &[Arg]) -> bool {
        let count = args.iter().filter(|arg| !arg.splice).count();
        let accepts = |table: &BuiltinTable| {
            Some(table.get(table.find(name)?).max_args.is_none_or(|most| count <= most))
        };
        accepts(&self.context.lambdamoo) == Some(false) && accepts(&self.context.toaststunt) == Some(true)
    }
}
