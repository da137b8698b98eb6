//! From a syntax tree to register instructions.
//!
//! The order of evaluation and the ticks are those of the classic stack code. A shadow of that code's
//! stack is kept while lowering, so that a waiting frame can be translated for a dump.

mod assignments;
mod builder;
mod calls;
mod conditions;
mod expressions;
mod statements;
mod survey;
mod waits;

use std::rc::Rc;

use stampede_lang::ast::{Predefined, Program};
use stampede_value::{Dialect, Type, Value};

use crate::BuiltinTable;
use crate::code::Code;
pub use crate::unwind::reason;
use builder::Builder;
pub(crate) use waits::{Slot, WaitPoint, WaitPoints};

/// Variables and temporaries together. It bounds a frame's size.
pub const MAX_REGISTERS: usize = 60_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Fast,
    /// For frames read from a dump. Every variable has a register, in order, which is filled from outside,
    /// and each value on the classic stack is a constant or has a temporary of its own.
    Restored,
}

#[derive(Clone, Copy)]
pub struct Options<'a> {
    pub dialect: Dialect,
    pub debug: bool,
    pub form: Form,
    pub builtins: &'a BuiltinTable,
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
    Ok(lower_verb(program, options, false)?.0)
}

/// The places where each piece of code that [`lower`] makes can wait: those of the fork bodies, each
/// after any nested in it, and last the verb's own.
pub(crate) fn wait_points(
    program: &Rc<Program>,
    options: Options<'_>,
) -> Result<Vec<WaitPoints>, LowerError> {
    Ok(lower_verb(program, options, true)?.1)
}

type Lowered = (Rc<Code>, Vec<WaitPoints>);

fn lower_verb(program: &Rc<Program>, options: Options<'_>, record: bool) -> Result<Lowered, LowerError> {
    let variables = Rc::new(survey::place_variables(program, options.form));
    let mut builder = Builder::new(program, options, variables, record);
    builder.prologue();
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
