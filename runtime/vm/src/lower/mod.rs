//! From a syntax tree to register instructions.
//!
//! The order of evaluation and the ticks are those of the classic stack code. A shadow of that code's
//! stack is kept while lowering, so that a waiting frame can be translated for a dump.

mod assignments;
mod builder;
mod calls;
mod conditions;
mod expressions;
mod preset;
mod statements;
mod survey;
mod waits;

use std::rc::Rc;

use stampede_lang::ast::{Predefined, Program};
use stampede_value::{Dialect, Type, Value};

use crate::code::{Code, Variables};
use crate::machine::VmId;
pub use crate::unwind::reason;
use crate::{BuiltinTable, Vm};
use builder::Builder;
pub(crate) use preset::Preset;
pub(crate) use waits::{Slot, WaitPoint, WaitPoints};

/// Variables and temporaries together. It bounds a frame's size.
pub const MAX_REGISTERS: usize = 60_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Fast,
    /// For frames read from a dump. It is as fast, but has no prologue: its variables are filled from outside.
    Restored,
}

#[derive(Clone, Copy)]
pub struct Options<'a> {
    pub dialect: Dialect,
    pub debug: bool,
    pub form: Form,
    pub builtins: &'a BuiltinTable,
    pub(crate) vm: VmId,
}

#[derive(Debug)]
pub enum LowerError {
    TooManyRegisters,
    UnknownBuiltin(String),
}

impl std::fmt::Display for LowerError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            LowerError::TooManyRegisters => {
                write!(f, "Program too large (max. {MAX_REGISTERS} variables and values in use at once)")
            }
            LowerError::UnknownBuiltin(name) => write!(f, "unknown built-in function {name}"),
        }
    }
}

pub fn lower(program: &Rc<Program>, options: Options<'_>) -> Result<Rc<Code>, LowerError> {
    lower_with(program, options, Preset::default())
}

pub(crate) fn lower_with(
    program: &Rc<Program>,
    options: Options<'_>,
    preset: Preset,
) -> Result<Rc<Code>, LowerError> {
    let variables = Rc::new(survey::place_variables(program, options.form, preset));
    Ok(lower_verb(program, options, variables, false)?.0)
}

/// The places where each piece of a verb's code can wait: those of the fork bodies, each after any nested
/// in it, and last the verb's own.
pub(crate) fn wait_points(vm: &Vm, verb: &Code) -> Vec<WaitPoints> {
    vm.require_own(verb);
    let options = vm.lowering_options(verb.debug, verb.form);
    lower_verb(&verb.program, options, verb.variables.clone(), true).expect("it has been lowered before").1
}

type Lowered = (Rc<Code>, Vec<WaitPoints>);

fn lower_verb(
    program: &Rc<Program>,
    options: Options<'_>,
    variables: Rc<Variables>,
    record: bool,
) -> Result<Lowered, LowerError> {
    let mut builder = Builder::new(program, options, variables, record);
    match options.form {
        Form::Fast => builder.prologue(),
        Form::Restored => builder.assume_preset(),
    }
    let first_line = program.body.first().map_or(1, |first| first.line);
    builder.finish(&program.body, first_line)
}

/// The value of a predefined variable that is the same in every verb.
pub fn type_constant(variable: Predefined) -> Option<Value> {
    let named = match variable {
        Predefined::Num | Predefined::Int => Type::Int,
        Predefined::Obj => Type::Obj,
        Predefined::Str => Type::Str,
        Predefined::List => Type::List,
        Predefined::Err => Type::Err,
        Predefined::Float => Type::Float,
        Predefined::Map => Type::Map,
        Predefined::Anon => Type::Anon,
        Predefined::Waif => Type::Waif,
        Predefined::Bool => Type::Bool,
        Predefined::True | Predefined::False => return Some(Value::Bool(variable == Predefined::True)),
        _ => return None,
    };
    Some(Value::Int(named.code()))
}
