//! The lines that `verb_code()` gives.

use stampede_lang::ast::Program;
use stampede_lang::{Style, unparse};
use stampede_value::{List, Value};
use stampede_vm::Vm;
use stampede_world::VerbProgram;
use std::rc::Rc;

pub(super) fn syntax_of(vm: &Vm, program: &VerbProgram) -> Option<Rc<Program>> {
    program.syntax(&|name| vm.builtins().find(name).is_some()).ok()
}

pub(super) fn write_out(vm: &Vm, program: &VerbProgram, style: Style) -> List {
    if let Some(syntax) = syntax_of(vm, program) {
        return unparse(&syntax, style).into_iter().map(Value::Str).collect();
    }
    let source = program.source().map_or(&[][..], |(source, _)| source);
    source.strip_suffix(b"\n").unwrap_or(source).split(|&byte| byte == b'\n').map(Value::str).collect()
}
