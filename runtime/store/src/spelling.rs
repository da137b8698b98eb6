//! Programs as the text that is saved, and back.

use std::borrow::Cow;
use std::rc::Rc;

use stampede_lang::ast::{Program, Stmt};
use stampede_lang::{ParseOptions, write_for_dump};
use stampede_value::Str;
use stampede_vm::{Code, Vm};
use stampede_world::VerbProgram;

/// As a dump has it.
pub fn verb(program: &VerbProgram) -> Cow<'_, [u8]> {
    if let Some((text, _)) = program.source() {
        return text.into();
    }
    let syntax = program.syntax(&|_| true).expect("a program with no source text is a tree already");
    listing(&syntax, &syntax.body).into()
}

/// The same, kept with the program for next time.
pub(crate) fn remembered(program: &VerbProgram) -> &[u8] {
    program
        .source()
        .map_or_else(|| &**program.saved_text.get_or_init(|| verb(program).into()), |(text, _)| text)
}

pub(crate) fn fork_body(code: &Code) -> Str {
    listing(&code.program, code.statements()).into()
}

fn listing(program: &Program, body: &[Stmt]) -> Vec<u8> {
    let mut text = Vec::new();
    write_for_dump(&mut text, program, body);
    text
}

pub(crate) fn parse(vm: &Vm, source: &[u8], version: u32, first_line: u32) -> Result<Rc<Program>, String> {
    let is_builtin = |name: &str| vm.builtins().find(name).is_some();
    let options = ParseOptions::stored(vm.dialect(), version, &is_builtin);
    let program = stampede_lang::parse(source, &ParseOptions { first_line, ..options });
    program.map(Rc::new).map_err(|errors| errors[0].to_string())
}
