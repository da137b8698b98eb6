//! The lines that `verb_code()` gives. Cores ask for them just to learn whether a verb is programmed, so
//! recent ones are kept.

use std::rc::{Rc, Weak};

use foldhash::HashMap;
use stampede_lang::{Style, unparse};
use stampede_value::{List, Value};
use stampede_vm::Vm;
use stampede_world::VerbProgram;

use super::code::syntax_of;

const MAX_KEPT_BYTES: usize = 1 << 20;
const ENTRY_BYTES: usize = 256;

#[derive(Default)]
struct Recent {
    /// By the program's address, which the weak pointer keeps from being reused, and by style.
    listings: HashMap<(usize, bool, bool), (Weak<VerbProgram>, List)>,
    bytes: usize,
}

pub(super) fn listing(vm: &mut Vm, program: Rc<VerbProgram>, style: Style) -> List {
    let key = (Rc::as_ptr(&program) as usize, style.parenthesize, style.indent);
    if let Some((_, lines)) = vm.extension::<Recent>().listings.get(&key) {
        return lines.clone();
    }
    let lines = write_out(vm, &program, style);
    let recent = vm.extension::<Recent>();
    recent.bytes += ENTRY_BYTES + lines.item_bytes();
    recent.listings.insert(key, (Rc::downgrade(&program), lines.clone()));
    if recent.bytes > MAX_KEPT_BYTES {
        *recent = Recent::default();
    }
    lines
}

fn write_out(vm: &Vm, program: &VerbProgram, style: Style) -> List {
    if let Some(syntax) = syntax_of(vm, program) {
        return unparse(&syntax, style).into_iter().map(Value::Str).collect();
    }
    let source = program.source().map_or(&[][..], |(source, _)| source);
    source.strip_suffix(b"\n").unwrap_or(source).split(|&byte| byte == b'\n').map(Value::str).collect()
}
