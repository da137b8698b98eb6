//! Things that are dear to make and are asked for again. Each is bounded, and may be emptied at any time.

use std::rc::{Rc, Weak};

use foldhash::HashMap;
use stampede_lang::{ParseOptions, Style};
use stampede_tasks::Call;
use stampede_value::List;
use stampede_vm::bytecode::Form;
use stampede_vm::{Code, Vm};
use stampede_world::VerbProgram;

const MAX_FIRST_FRAMES: usize = 4096;
const MAX_LISTING_BYTES: usize = 1 << 20;
const LISTING_OVERHEAD: usize = 256;

#[derive(Default)]
pub struct Caches {
    pub first_frames: FirstFrames,
    pub listings: Listings,
}

/// [`Call::SOURCE`] as if it stood on each line, so that tracebacks point at the line that asked.
#[derive(Default)]
pub struct FirstFrames(HashMap<u32, Rc<Code>>);

impl FirstFrames {
    pub fn on_line(&mut self, vm: &Vm, line: u32) -> Rc<Code> {
        if let Some(code) = self.0.get(&line) {
            return code.clone();
        }
        let options = ParseOptions { first_line: line, ..ParseOptions::new(vm.dialect(), &|_| false) };
        let program =
            stampede_lang::parse(Call::SOURCE.as_bytes(), &options).expect("the fixed source parses");
        let code = vm.lower(&Rc::new(program), true, Form::Fast).expect("one call is small");
        if self.0.len() >= MAX_FIRST_FRAMES {
            self.0.clear();
        }
        self.0.insert(line, code.clone());
        code
    }
}

/// The lines that `verb_code()` has given lately. Cores ask for them just to learn whether a verb is programmed.
#[derive(Default)]
pub struct Listings {
    /// By the program's address, which the weak pointer keeps from being reused, and by style.
    recent: HashMap<(usize, bool, bool), (Weak<VerbProgram>, List)>,
    bytes: usize,
}

impl Listings {
    pub fn get_or_make(
        &mut self,
        program: &Rc<VerbProgram>,
        style: Style,
        make: impl FnOnce() -> List,
    ) -> List {
        let key = (Rc::as_ptr(program) as usize, style.parenthesize, style.indent);
        if let Some((_, lines)) = self.recent.get(&key) {
            return lines.clone();
        }
        let lines = make();
        self.bytes += LISTING_OVERHEAD + lines.item_bytes();
        self.recent.insert(key, (Rc::downgrade(program), lines.clone()));
        if self.bytes > MAX_LISTING_BYTES {
            *self = Self::default();
        }
        lines
    }
}
