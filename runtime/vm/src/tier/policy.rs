//! When code is compiled, entered, compiled again and thrown away.

use std::rc::{Rc, Weak};

use foldhash::{HashMap, HashSet};
use stampede_value::Str;

use super::addresses::Addresses;
use super::assumptions::Assumption;
use super::callee::Callee;
use super::code::{Code, EntryAddress, EntryPoint};
use super::compiler::{Compiled, Compiler};
use super::exits::ExitReason;
use super::request::Request;
use super::unit::Unit;
use super::weak_list::WeakList;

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
    /// Compilations discarded because what they assumed had changed.
    pub invalidations: u64,
    /// Verbs sent to be compiled straight into another.
    pub inlinings: u64,
    /// By [`ExitReason`].
    pub exits: [u64; EXIT_REASONS],
}

/// The VM's side of a request: what its addresses and assumptions stand for.
pub(crate) struct Offer {
    pub verbs: Vec<Weak<Code>>,
    pub assumptions: Vec<Assumption>,
}

struct Pending {
    /// None once all machine code has been discarded.
    offer: Option<Offer>,
    entry_point: usize,
    size: usize,
}

pub(crate) struct Jit {
    compiler: Option<Box<dyn Compiler>>,
    pub tiering: Tiering,
    pending: HashMap<u64, Pending>,
    pending_instructions: usize,
    next_ticket: u64,
    /// All code that has asked for machine code.
    compiled: WeakList<Code>,
    pub addresses: Addresses,
    /// Out of use, but perhaps still on the native stack.
    retired: Vec<Rc<Unit>>,
    /// Each `$name` that has changed under machine code, and is no longer taken for a constant.
    pub unstable_names: HashSet<Str>,
    pub stats: JitStats,
}

impl Default for Jit {
    fn default() -> Jit {
        Jit {
            compiler: None,
            tiering: Tiering { hot: u32::MAX, ..Tiering::AUTO },
            pending: HashMap::default(),
            pending_instructions: 0,
            next_ticket: 0,
            compiled: WeakList::default(),
            addresses: Addresses::default(),
            retired: Vec::new(),
            unstable_names: HashSet::default(),
            stats: JitStats::default(),
        }
    }
}

impl Drop for Jit {
    /// A recursive verb's machine code owns its callee, and so itself.
    fn drop(&mut self) {
        self.retire_all();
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

    pub fn units(&self) -> Vec<Rc<Unit>> {
        self.compiled.live().flat_map(|code| code.units().collect::<Vec<_>>()).collect()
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
    pub fn count_exit(&mut self, code: &Code, entry: &EntryPoint, reason: ExitReason, teaches: bool) -> bool {
        self.stats.exits[reason as usize] += 1;
        code.stats.exits[reason as usize].update(|exits| exits + 1);
        // One more than the limit, because the interpreter has yet to learn from this exit.
        let is_due = teaches
            && entry.compiled.get().is_some()
            && entry.count_event() > self.tiering.exits * u32::from(entry.compilations.get());
        if is_due {
            entry.events.set(0);
        }
        is_due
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

    pub fn submit(&mut self, code: &Code, request: Request, offer: Offer) {
        if !code.is_registered.replace(true) {
            self.compiled.push(code.this.clone());
        }
        let size = request.size();
        self.stats.inlinings += request.verbs.len() as u64 - 1;
        let entry = &code.entry_points[request.entry_point];
        entry.pending.set(true);
        entry.compilations.update(|count| count + 1);
        self.next_ticket += 1;
        self.pending
            .insert(self.next_ticket, Pending { offer: Some(offer), entry_point: request.entry_point, size });
        self.pending_instructions += size;
        if let Some(compiler) = &mut self.compiler {
            compiler.submit(self.next_ticket, request);
        }
    }

    #[inline(always)]
    pub fn is_waiting(&self) -> bool {
        !self.pending.is_empty()
    }

    /// The next finished compilation that is still wanted. Its assumptions have yet to be checked.
    pub fn take_finished(&mut self, wait: bool) -> Option<Rc<Unit>> {
        while self.is_waiting() {
            let (ticket, compiled) = self.compiler.as_mut()?.collect(wait)?;
            let Some(Pending { offer, entry_point, size }) = self.pending.remove(&ticket) else { continue };
            self.pending_instructions -= size;
            let Some(Offer { verbs, assumptions: offered }) = offer else { continue };
            let Some(code) = verbs[0].upgrade() else { continue };
            let entry = &code.entry_points[entry_point];
            entry.pending.set(false);
            entry.events.set(0);
            let Some(Compiled { machine_code, assumptions }) = compiled else {
                self.stats.refusals += 1;
                entry.compilations.set(MAX_COMPILATIONS);
                continue;
            };
            let assumptions = assumptions.into_iter().map(|id| offered[id.0].clone()).collect();
            return Some(Rc::new(Unit { machine_code, verbs, entry_point, assumptions }));
        }
        None
    }

    /// Calls of the code must be routed again afterwards, as after [`retire`](Self::retire).
    pub fn install(&mut self, code: &Code, unit: Rc<Unit>) {
        for selector in unit.assumptions.iter().filter_map(Assumption::selector) {
            selector.add_dependent(&unit);
        }
        let entry = &code.entry_points[unit.entry_point];
        entry.compiled.set(Some(EntryAddress::new(unit.machine_code.address())));
        self.addresses.add(&unit);
        let replaced = entry.unit.replace(Some(unit));
        self.stats.compilations += 1;
        self.stats.recompilations += u64::from(replaced.is_some());
        self.retired.extend(replaced);
    }

    /// For a unit that was wrong before it could be used. Like any invalidation, that is not held against its verb.
    pub fn reject(&mut self, code: &Code, unit: &Unit) {
        code.entry_points[unit.entry_point].compilations.update(|count| count.saturating_sub(1));
        self.stats.invalidations += 1;
    }

    /// Takes a unit out of use, so that its entry point is compiled again once it is hot again.
    pub fn retire(&mut self, code: &Code, unit: &Rc<Unit>) {
        let entry = &code.entry_points[unit.entry_point];
        if let Some(current) = entry.unit.borrow_mut().take_if(|current| Rc::ptr_eq(current, unit)) {
            entry.compiled.set(None);
            entry.events.set(0);
            self.reject(code, unit);
            self.retired.push(current);
        }
    }

    /// Gives the code whose calls must be routed again.
    pub fn retire_all(&mut self) -> Vec<Rc<Code>> {
        self.pending.values_mut().for_each(|pending| pending.offer = None);
        let all: Vec<Rc<Code>> = std::mem::take(&mut self.compiled).live().collect();
        for code in &all {
            code.is_registered.set(false);
            for entry in &code.entry_points {
                entry.compiled.set(None);
                entry.pending.set(false);
                entry.compilations.set(0);
                if entry.unit.borrow().is_some() {
                    entry.events.set(self.tiering.hot);
                }
                self.retired.extend(entry.unit.take());
            }
        }
        all
    }

    /// Units that were replaced, and may still be running, must hear of changes too.
    pub fn retired(&self) -> &[Rc<Unit>] {
        &self.retired
    }

    /// Frees the retired units, but for those whose code `is_running`.
    #[inline]
    pub fn free_retired(&mut self, is_running: impl Fn(&Code) -> bool) {
        self.retired.retain(|unit| unit.code().is_some_and(|code| is_running(&code)));
    }
}
