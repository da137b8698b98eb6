//! When code is compiled, entered, compiled again and thrown away.

use std::rc::{Rc, Weak};

use foldhash::HashMap;

use super::callee::Callee;
use super::code::{Code, EntryAddress, EntryPoint};
use super::compiler::{Compiler, MachineCode, Request};
use super::exits::ExitReason;
use super::feedback::ProfiledInstruction;

const EXIT_REASONS: usize = ExitReason::ALL.len();
/// From this compilation on, paths that have never run are compiled too.
const COMPILE_EVERYTHING_AFTER: u8 = 6;
/// Feedback only grows, so few entry points get this far. One that does keeps the code it has.
const MAX_COMPILATIONS: u8 = 12;
/// Requests are copies, so this bounds both the time to make one and the memory that they take together.
const MAX_PENDING_INSTRUCTIONS: usize = 50_000;
/// Visits between looks for a finished compilation.
const POLL_INTERVAL: u32 = 32;

#[derive(Clone, Copy, Debug)]
pub struct Tiering {
    /// The calls, or turns of a loop, after which it is compiled. With 0, whole verbs are compiled on a guess.
    pub hot: u32,
    /// The side exits after which it is first compiled again.
    pub exits: u32,
    /// Wait for the compiler. For tests.
    pub eager: bool,
    /// Include a listing of the instructions in each request.
    pub listings: bool,
}

impl Tiering {
    pub const AUTO: Tiering = Tiering { hot: 200, exits: 16, eager: false, listings: false };
    pub const EAGER: Tiering = Tiering { hot: 0, exits: 1, eager: true, listings: false };
}

#[derive(Clone, Debug, Default)]
pub struct JitStats {
    /// In all finished turns.
    pub ticks: u64,
    pub compiled_ticks: u64,
    /// The running turn's too.
    pub interpreted_ticks: u64,
    pub compilations: u64,
    pub recompilations: u64,
    pub refusals: u64,
    /// Verbs sent to be compiled straight into another.
    pub inlinings: u64,
    /// By [`ExitReason`].
    pub exits: [u64; EXIT_REASONS],
}

pub(crate) struct Jit {
    compiler: Option<Box<dyn Compiler>>,
    pub tiering: Tiering,
    /// By ticket: the code, its entry point and its size.
    pending: HashMap<u64, (Weak<Code>, usize, usize)>,
    pending_instructions: usize,
    next_ticket: u64,
    /// All code that has asked for machine code.
    compiled: Vec<Weak<Code>>,
    pub stats: JitStats,
    /// Machine code that exits for a path never taken says here which branch led to it, and which way.
    pub unreached_branch: *const ProfiledInstruction,
    pub unreached_side: u64,
}

impl Default for Jit {
    fn default() -> Jit {
        Jit {
            compiler: None,
            tiering: Tiering { hot: u32::MAX, ..Tiering::AUTO },
            pending: HashMap::default(),
            pending_instructions: 0,
            next_ticket: 0,
            compiled: Vec::new(),
            stats: JitStats::default(),
            unreached_branch: std::ptr::null(),
            unreached_side: 0,
        }
    }
}

impl Jit {
    pub fn set_compiler(&mut self, compiler: Box<dyn Compiler>, tiering: Tiering) {
        self.compiler = Some(compiler);
        self.tiering = tiering;
    }

    #[inline(always)]
    pub fn has_compiler(&self) -> bool {
        self.compiler.is_some()
    }

    pub fn compiled_code(&self) -> impl Iterator<Item = Rc<Code>> {
        self.compiled.iter().filter_map(Weak::upgrade)
    }

    /// The bytes of machine code that live verbs hold.
    pub fn machine_code_bytes(&self) -> usize {
        let size = |code: Rc<Code>| code.machine_code.borrow().iter().map(|code| code.size()).sum::<usize>();
        self.compiled_code().map(size).sum()
    }

    /// Counts a visit to an entry point that has no machine code, and says whether to look for some now.
    #[inline(always)]
    pub fn count_visit(&self, entry: &EntryPoint) -> bool {
        let is_hot = entry.count_event() > self.tiering.hot;
        if is_hot {
            entry.events.set(self.tiering.hot.saturating_sub(POLL_INTERVAL));
        }
        is_hot
    }

    /// Counts a side exit in `code` from the machine code of `entry`, and says whether to compile that again.
    pub fn count_exit(&mut self, code: &Code, entry: &EntryPoint, reason: ExitReason) -> bool {
        self.stats.exits[reason as usize] += 1;
        code.stats.exits[reason as usize].update(|exits| exits + 1);
        // One more than the limit, because the interpreter has yet to learn from this exit.
        let is_due = reason.teaches()
            && entry.compiled.get().is_some()
            && entry.count_event() > self.tiering.exits * u32::from(entry.compilations.get());
        if is_due {
            entry.events.set(0);
        }
        is_due
    }

    /// Whether it has run often enough for its feedback to be worth compiling from.
    pub fn is_warm(&self, code: &Code) -> bool {
        let entry = &code.entry_points[0];
        entry.compilations.get() > 0 || entry.events.get() >= self.tiering.hot / 4
    }

    pub fn may_compile(&self, verb: &str) -> bool {
        self.compiler.as_ref().is_some_and(|compiler| compiler.accepts(verb))
    }

    /// The verb's label, if the entry point may be compiled now.
    pub fn admit(&self, callee: &Callee, code: &Code, entry: &EntryPoint) -> Option<String> {
        if entry.compilations.get() >= MAX_COMPILATIONS
            || self.pending_instructions + code.instructions.len() > MAX_PENDING_INSTRUCTIONS
        {
            return None;
        }
        let verb = callee.label();
        if !self.may_compile(&verb) {
            entry.compilations.set(MAX_COMPILATIONS);
            return None;
        }
        Some(verb)
    }

    /// Whether the next compilation should take in the paths that have never run.
    pub fn wants_everything(entry: &EntryPoint) -> bool {
        entry.compilations.get() >= COMPILE_EVERYTHING_AFTER
    }

    pub fn submit(&mut self, code: &Code, request: Request) {
        if !code.is_registered.replace(true) {
            if self.compiled.len().is_power_of_two() {
                self.compiled.retain(|code| code.strong_count() > 0);
            }
            self.compiled.push(code.this.clone());
        }
        let index = request.entry_point as usize;
        let size = request.size();
        self.stats.inlinings += request.inlined.len() as u64;
        let entry = &code.entry_points[index];
        entry.pending.set(true);
        entry.compilations.update(|count| count + 1);
        self.next_ticket += 1;
        self.pending.insert(self.next_ticket, (code.this.clone(), index, size));
        self.pending_instructions += size;
        if let Some(compiler) = &mut self.compiler {
            compiler.submit(self.next_ticket, request);
        }
    }

    /// Puts finished compilations to use. `reroute` is given each code whose entry may have moved.
    #[inline]
    pub fn install_finished(&mut self, wait: bool, reroute: impl Fn(&Code)) {
        while !self.pending.is_empty()
            && let Some((ticket, compiled)) =
                self.compiler.as_mut().and_then(|compiler| compiler.collect(wait))
        {
            let Some((code, index, size)) = self.pending.remove(&ticket) else { continue };
            self.pending_instructions -= size;
            if let Some(code) = code.upgrade() {
                self.install(&code, index, compiled);
                reroute(&code);
            }
        }
    }

    fn install(&mut self, code: &Code, index: usize, compiled: Option<Box<dyn MachineCode>>) {
        let entry = &code.entry_points[index];
        entry.pending.set(false);
        entry.events.set(0);
        let Some(compiled) = compiled else {
            self.stats.refusals += 1;
            entry.compilations.set(MAX_COMPILATIONS);
            return;
        };
        let replaced = entry.compiled.replace(Some(EntryAddress::new(compiled.address())));
        self.stats.compilations += 1;
        self.stats.recompilations += u64::from(replaced.is_some());
        code.machine_code.borrow_mut().push(compiled);
    }

    /// Takes all machine code out of use, and frees it unless its code `is_running`.
    pub fn discard_all(&mut self, reroute: impl Fn(&Code), is_running: impl Fn(&Code) -> bool) {
        self.pending.values_mut().for_each(|(code, ..)| *code = Weak::new());
        for code in self.compiled.drain(..).filter_map(|code| code.upgrade()) {
            code.is_registered.set(false);
            for entry in &code.entry_points {
                entry.compiled.set(None);
                entry.pending.set(false);
                entry.compilations.set(0);
            }
            reroute(&code);
            if !is_running(&code) {
                code.machine_code.borrow_mut().clear();
                code.inlined.borrow_mut().clear();
            }
        }
    }
}
