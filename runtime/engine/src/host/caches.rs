//! Things that are dear to make and are asked for again. Each is bounded, and may be emptied at any time.

use std::rc::{Rc, Weak};

use foldhash::HashMap;
use stampede_lang::{ParseOptions, Style};
use stampede_tasks::Call;
use stampede_value::{List, Str};
use stampede_vm::bytecode::Form;
use stampede_vm::{Code, Vm};
use stampede_world::VerbProgram;

const MAX_FIRST_FRAMES: usize = 4096;
const MAX_LISTING_BYTES: usize = 1 << 20;
const LISTING_OVERHEAD: usize = 256;
const EVALUATED_SLOTS: usize = 1024;
const MAX_EVALUATED_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Caches {
    pub first_frames: FirstFrames,
    pub listings: Listings,
    pub evaluated: Evaluated,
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

/// The programs that `eval()` has been given more than once. Most text is evaluated only once, and keeping that
/// would only push out the rest.
#[derive(Default)]
pub struct Evaluated {
    /// The hashes of recent sources, each in the slot that it chooses.
    seen: Vec<u32>,
    programs: HashMap<Str, Rc<Code>>,
    source_bytes: usize,
}

impl Evaluated {
    pub fn get_or_make<E>(
        &mut self,
        source: &Str,
        make: impl FnOnce() -> Result<Rc<Code>, E>,
    ) -> Result<Rc<Code>, E> {
        if let Some(program) = self.programs.get(source) {
            return Ok(program.clone());
        }
        let program = make()?;
        let hash = source.folded_hash();
        self.seen.resize(EVALUATED_SLOTS, 0);
        let is_repeated = std::mem::replace(&mut self.seen[hash as usize % EVALUATED_SLOTS], hash) == hash;
        if is_repeated && source.len() <= MAX_EVALUATED_BYTES / 8 {
            self.source_bytes += source.len();
            if self.source_bytes > MAX_EVALUATED_BYTES || self.programs.len() == EVALUATED_SLOTS {
                self.programs.clear();
                self.source_bytes = source.len();
            }
            self.programs.insert(Str::new(source), program.clone());
        }
        Ok(program)
    }
}
