//! Programs as the text that is saved, and back.

use std::borrow::Cow;
use std::rc::Rc;

use stampede_lang::ast::Program;
use stampede_value::Str;
use stampede_vm::Vm;
use stampede_vm::code::Code;
use stampede_world::VerbProgram;

use crate::records::ForkRecord;

pub(crate) fn as_typed(program: &VerbProgram) -> Cow<'_, [u8]> {
    program.source().expect("the unparser is not written yet").0.into()
}

/// None unless it uses syntax that the old servers lack.
pub(crate) fn for_old_servers(_: &VerbProgram) -> Option<Vec<u8>> {
    None
}

pub(crate) fn fork_body(_: &Code) -> Str {
    unimplemented!("the unparser is not written yet")
}

pub(crate) fn parse_fork(vm: &Vm, fork: &ForkRecord) -> Result<Rc<Program>, String> {
    let program = VerbProgram::from_source(fork.source.as_bytes(), vm.dialect(), fork.language_version);
    program.syntax(&|_| true).map_err(|errors| format!("{errors:?}"))
}
