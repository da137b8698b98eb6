//! A saved frame's variables, and which of them the frame must be told about.

use std::cell::LazyCell;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_lang::ast::{Predefined, VarId};
use stampede_value::{Str, Value};

use super::SavedActivation;
use super::registers::are_identical;
use crate::bytecode::{COMMAND_VARIABLES, type_constant};
use crate::exec::frame::CommandVariables;

/// Up to this many variables, looking through them is quicker than making a table.
const SHORT_SEARCH: usize = 64;

pub(super) struct Environment {
    /// By [`VarId`]. One that the old server has emptied after its last read is unbound.
    pub values: Vec<Value>,
    pub command: Rc<CommandVariables>,
    /// See [`crate::bytecode::Preset::changed`].
    pub changed: u32,
}

impl Environment {
    /// `last_command` is shared if it is the same, and otherwise replaced.
    pub fn of(saved: &SavedActivation, last_command: &mut Rc<CommandVariables>) -> Environment {
        let values = in_program_order(saved);
        let command = command_among(&values);
        if COMMAND_VARIABLES.iter().any(|&variable| command.get(variable) != last_command.get(variable)) {
            *last_command = Rc::new(command);
        }
        let mut changed = 0;
        for (&variable, value) in Predefined::ALL[..saved.program.predefined].iter().zip(&values) {
            let usual = match variable {
                Predefined::This => Some(saved.this.clone()),
                Predefined::Player => Some(Value::Obj(saved.player)),
                _ if COMMAND_VARIABLES.contains(&variable) => Some(last_command.get(variable).clone()),
                _ => type_constant(variable),
            };
            // An unset one needs a register too: to be saved as it came, and because what it held before it was
            // emptied may be on the stack, where a constant would be ignored.
            if usual.is_some_and(|usual| !are_identical(&usual, value)) {
                changed |= 1 << variable as u32;
            }
        }
        Environment { values, command: last_command.clone(), changed }
    }
}

/// The saved variables are matched by name, since formats differ in which are predefined.
fn in_program_order(saved: &SavedActivation) -> Vec<Value> {
    let SavedActivation { program, variables, .. } = saved;
    let by_name: LazyCell<HashMap<_, _>, _> =
        LazyCell::new(|| variables.iter().map(|(name, value)| (name.to_ascii_lowercase(), value)).collect());
    let find = |number: usize, name: &Str| {
        let is_it = |(saved_name, _): &&(Str, Value)| saved_name.eq_ignore_case(name);
        match variables.get(number).filter(is_it) {
            Some((_, value)) => Some(value),
            None if variables.len() <= SHORT_SEARCH => variables.iter().rfind(is_it).map(|(_, value)| value),
            None => by_name.get(&name.to_ascii_lowercase()).copied(),
        }
    };
    let value_of = |(number, name): (usize, &Str)| {
        let constant = || program.predefined_variable(number as VarId).and_then(type_constant);
        find(number, name).cloned().or_else(constant).unwrap_or(Value::Unbound)
    };
    program.variables.iter().enumerate().map(value_of).collect()
}

/// Anything but a string or an object is left to a register, where a walk over a task's values finds it.
fn command_among(values: &[Value]) -> CommandVariables {
    let none = CommandVariables::default();
    let [argstr, dobj, dobjstr, prepstr, iobj, iobjstr] =
        COMMAND_VARIABLES.map(|variable| match &values[variable as usize] {
            plain @ (Value::Str(_) | Value::Obj(_)) => plain.clone(),
            _ => none.get(variable).clone(),
        });
    CommandVariables { argstr, dobj, dobjstr, prepstr, iobj, iobjstr }
}
