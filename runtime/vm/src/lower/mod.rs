//! From a syntax tree to register instructions.
//!
//! The order of evaluation and the ticks are those of the classic stack code. A shadow of that code's
//! stack is kept while lowering, so that a waiting frame can be translated for a dump.

mod assignments;
mod builder;
mod conditions;
mod expressions;
mod invocations;
mod statements;
mod survey;
mod translation;
mod waits;

use std::rc::Rc;

use stampede_lang::ast::Program;
use stampede_value::Dialect;

use crate::bytecode::{Bytecode, Form, Preset, Tables, Variables};
use builder::Builder;

pub(crate) use translation::{Translation, VectorMap};
pub(crate) use waits::{StackSlot, WaitPoint, WaitPoints};

/// Variables and temporaries together. It bounds a frame's size.
pub(crate) const MAX_REGISTERS: usize = 60_000;
/// A list or map of no more bytes than this is within any size limit, and so can be built beforehand.
const LARGEST_CONSTANT: usize = 1000;

#[derive(Clone, Copy)]
pub(crate) struct Options<'a> {
    pub dialect: Dialect,
    pub debug: bool,
    pub form: Form,
    /// Gives a built-in's index in the VM's table.
    pub find_builtin: &'a dyn Fn(&str) -> Option<u32>,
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

pub(crate) fn lower(
    program: &Rc<Program>,
    options: Options<'_>,
    preset: Preset,
) -> Result<Bytecode, LowerError> {
    let variables = Rc::new(survey::place_variables(program, options.form, preset));
    Ok(lower_verb(program, options, variables, false)?.0)
}

/// The places where each piece of a verb's code can wait: those of the fork bodies, each after any nested
/// in it, and last the verb's own. `options` must be those that it was lowered with.
pub(crate) fn wait_points(verb: &Tables, options: Options<'_>) -> Vec<WaitPoints> {
    lower_verb(&verb.program, options, verb.variables.clone(), true).expect("it has been lowered before").1
}

type Lowered = (Bytecode, Vec<WaitPoints>);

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
