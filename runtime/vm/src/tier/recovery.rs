//! Errors that machine code can deal with by itself, without building a traceback.

use stampede_value::{Error, Value};

use super::code::Code;
use super::feedback::history;
use crate::bytecode::{Arm, Handlers};

#[derive(Clone, Copy)]
pub struct Recovery {
    /// A bit for each error code.
    pub errors: u64,
    /// The arm that catches them, and its scope's base. Without the `d` bit there is none: the error is the result.
    pub handler: Option<(Arm, u32)>,
}

impl Recovery {
    /// For an instruction that has been failing.
    pub(crate) fn at(code: &Code, index: usize) -> Option<Recovery> {
        let instruction = &code.instructions[index];
        if instruction.history.get() & history::FAILED == 0 {
            return None;
        }
        // This does not always mean an error: see `Vm::fail`.
        let is_plain = |error: &&Error| **error != Error::Quota;
        let recovery = |codes: &Value, handler| {
            let is_listed = |error: &&Error| {
                codes.as_list().is_none_or(|codes| codes.position(&Value::Err(**error), false).is_some())
            };
            let errors = Error::ALL.iter().filter(is_plain).filter(is_listed);
            Some(Recovery { errors: errors.fold(0, |bits, error| bits | 1 << *error as u64), handler })
        };
        if !code.debug {
            return recovery(&Value::ZERO, None);
        }
        let scope = &code.scopes[code.places[index].scope? as usize];
        let Handlers::Except(arms) = &scope.handlers else { return None };
        let arm = arms.first().filter(|arm| arm.codes.is_constant())?;
        recovery(&code.constants[arm.codes.index()], Some((*arm, scope.base)))
    }
}
