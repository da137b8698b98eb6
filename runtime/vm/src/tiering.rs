//! When code is compiled, entered, compiled again and thrown away.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use foldhash::HashMap;

use crate::Vm;
use crate::code::Code;
use crate::frame::Frame;
use crate::instruction::{Instruction, TypeSet, history, type_bit};
use crate::metering::{Gauge, meet_and_enter};
use crate::native::{Compiler, Exit, ExitReason, MachineCode, NativeFn, Request, Status, guarded};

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
    pub native_ticks: u64,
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

#[derive(Default)]
pub struct CodeStats {
    pub interpreted_ticks: Cell<u64>,
    /// By [`ExitReason`].
    pub exits: [Cell<u64>; EXIT_REASONS],
    pub gauge: Gauge,
}

/// The start of some code, or the head of a loop in it. Each is compiled on its own, for the types seen there.
#[derive(Default)]
pub(crate) struct EntryPoint {
    start: u32,
    native: Cell<Option<NativeFn>>,
    /// Visits while there is no machine code, then side exits from it.
    events: Cell<u32>,
    compilations: Cell<u8>,
    pending: Cell<bool>,
    types: RefCell<Vec<TypeSet>>,
}

impl EntryPoint {
    pub fn new(start: u32) -> EntryPoint {
        EntryPoint { start, ..EntryPoint::default() }
    }

    fn count_event(&self) -> u32 {
        self.events.update(|events| events.wrapping_add(1));
        self.events.get()
    }

    fn note_types(&self, frame: Frame) {
        let mut types = self.types.borrow_mut();
        types.resize(frame.live_registers().len(), 0);
        types.iter_mut().zip(frame.live_registers()).for_each(|(types, value)| *types |= type_bit(value));
    }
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
    pub unreached_branch: *const Instruction,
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

/// What [`Code::entry`] is until there is machine code.
pub(crate) extern "C" fn interpreted_entry(vm: &mut Vm, frame: Frame, ticks: i64) -> Exit {
    // Machine code leaves this to the few callees that need it.
    frame.go_to(0);
    if vm.meter.is_on && !frame.code().is_metered() {
        return meet_and_enter(vm, frame, ticks);
    }
    guarded(vm, ticks, |vm| {
        let Some(native) = vm.visit(frame, 0) else { return vm.interpret(frame) };
        // SAFETY: this is the machine code for the start of the frame's code.
        let exit = unsafe { native(vm, frame, ticks) };
        vm.settle(frame, exit)
    })
}

impl Code {
    /// What [`Code::entry`] is when nothing is being counted.
    pub(crate) fn own_entry(&self) -> NativeFn {
        self.entry_points[0].native.get().unwrap_or(interpreted_entry)
    }

    /// Machine code knows an inlined verb by its code's address, which other code must then never get.
    pub(crate) fn reserve_address_of(&self, inlined: &Code) {
        let mut reserved = self.inlined.borrow_mut();
        if !reserved.iter().any(|known| known.ptr_eq(&inlined.this)) {
            reserved.push(inlined.this.clone());
        }
    }
}

impl Vm {
    pub fn set_compiler(&mut self, compiler: Box<dyn Compiler>, tiering: Tiering) {
        self.discard_machine_code();
        (self.jit.compiler, self.jit.tiering) = (Some(compiler), tiering);
    }

    pub fn has_compiler(&self) -> bool {
        self.jit.compiler.is_some()
    }

    pub fn jit_stats(&self) -> &JitStats {
        &self.jit.stats
    }

    /// The bytes of machine code that live verbs hold.
    pub fn machine_code_bytes(&self) -> usize {
        let size = |code: Rc<Code>| code.machine_code.borrow().iter().map(|code| code.size()).sum::<usize>();
        self.compiled_code().map(size).sum()
    }

    pub(crate) fn compiled_code(&self) -> impl Iterator<Item = Rc<Code>> {
        self.jit.compiled.iter().filter_map(Weak::upgrade)
    }

    /// The ticks of all turns so far, with those of the running one.
    pub fn total_ticks(&self) -> u64 {
        self.jit.stats.ticks + if self.is_running() { (self.budget.ticks - self.ticks) as u64 } else { 0 }
    }

    /// The machine code for the loop that `back_edge` has just gone round, if any.
    #[inline(always)]
    pub(crate) fn loop_entry(&mut self, frame: Frame, back_edge: &Instruction) -> Option<NativeFn> {
        self.jit.compiler.as_ref()?;
        let native = frame.code().entry_points[back_edge.aux as usize].native.get();
        // With no ticks left it would only come straight back.
        native.or_else(|| self.visit(frame, back_edge.aux as usize)).filter(|_| self.ticks > 0)
    }

    #[inline(always)]
    fn visit(&mut self, frame: Frame, index: usize) -> Option<NativeFn> {
        let entry = &frame.code().entry_points[index];
        if entry.count_event() <= self.jit.tiering.hot {
            return None;
        }
        frame.go_to(entry.start as usize);
        entry.events.set(self.jit.tiering.hot.saturating_sub(POLL_INTERVAL));
        self.want_machine_code(frame, index);
        entry.native.get()
    }

    /// Takes over from machine code that has returned.
    #[inline(always)]
    pub(crate) fn settle(&mut self, frame: Frame, exit: Exit) -> Status {
        self.ticks = exit.ticks;
        if exit.status() == Status::Jump
            && let Some((reason, index)) = exit.side_exit()
        {
            self.note_side_exit(frame, reason, index, exit.inlining_depth());
        }
        exit.status()
    }

    #[cold]
    fn note_side_exit(&mut self, frame: Frame, reason: ExitReason, index: usize, inlining_depth: usize) {
        // An inlined verb learns from the exit, but the machine code is a caller's.
        let compiled = frame.chain().nth(inlining_depth).expect("an inlined verb has callers");
        let (code, entry) = (frame.code(), &compiled.code().entry_points[index]);
        self.jit.stats.exits[reason as usize] += 1;
        code.stats.exits[reason as usize].update(|exits| exits + 1);
        match reason {
            ExitReason::EntryTypes => entry.note_types(frame),
            // The interpreter may well manage it without failing, and so not record it.
            ExitReason::Bounds | ExitReason::Arithmetic | ExitReason::SlowPath => {
                frame.instruction().note(history::FAILED)
            }
            ExitReason::LoopTypes => frame.instruction().note(history::MIXED_TYPES),
            ExitReason::LoopSubscripts => frame.instruction().note(history::STRAY_SUBSCRIPTS),
            ExitReason::Unreached => {
                // SAFETY: the machine code has just stored one of its own instructions there.
                unsafe { &*self.jit.unreached_branch }.note(self.jit.unreached_side as u8);
            }
            _ => {}
        }
        // One more than the limit, because the interpreter has yet to learn from this exit.
        if reason.teaches()
            && entry.native.get().is_some()
            && entry.count_event() > self.jit.tiering.exits * u32::from(entry.compilations.get())
        {
            entry.events.set(0);
            self.want_machine_code(compiled, index);
        }
    }

    /// Whether it has run often enough for its feedback to be worth compiling from.
    pub(crate) fn is_warm(&self, code: &Code) -> bool {
        let entry = &code.entry_points[0];
        entry.compilations.get() > 0 || entry.events.get() >= self.jit.tiering.hot / 4
    }

    pub(crate) fn may_compile(&self, verb: &str) -> bool {
        self.jit.compiler.as_ref().is_some_and(|compiler| compiler.accepts(verb))
    }

    #[cold]
    fn want_machine_code(&mut self, frame: Frame, index: usize) {
        let (code, entry) = (frame.code(), &frame.code().entry_points[index]);
        let was_pending = entry.pending.get();
        self.install_machine_code(false);
        if was_pending
            || entry.compilations.get() >= MAX_COMPILATIONS
            || self.jit.pending_instructions + code.instructions.len() > MAX_PENDING_INSTRUCTIONS
        {
            return;
        }
        let verb = frame.callee().label();
        if !self.may_compile(&verb) {
            entry.compilations.set(MAX_COMPILATIONS);
            return;
        }
        if entry.native.get().is_none() {
            entry.note_types(frame);
        }
        if !code.is_registered.replace(true) {
            if self.jit.compiled.len().is_power_of_two() {
                self.jit.compiled.retain(|code| code.strong_count() > 0);
            }
            self.jit.compiled.push(code.this.clone());
        }
        let mut request = Request {
            entry_point: index as u32,
            start: entry.start as usize,
            entry_types: entry.types.borrow().clone(),
            ..self.request(code, verb)
        };
        request.everything |= entry.compilations.get() >= COMPILE_EVERYTHING_AFTER;
        self.add_inlined_verbs(&mut request, frame.callee(), code);
        let size = request.size();
        self.jit.stats.inlinings += request.inlined.len() as u64;
        entry.pending.set(true);
        entry.compilations.update(|count| count + 1);
        self.jit.next_ticket += 1;
        self.jit.pending.insert(self.jit.next_ticket, (code.this.clone(), index, size));
        self.jit.pending_instructions += size;
        if let Some(compiler) = &mut self.jit.compiler {
            compiler.submit(self.jit.next_ticket, request);
        }
        self.install_machine_code(self.jit.tiering.eager);
    }

    /// Puts finished compilations to use.
    #[inline]
    pub(crate) fn install_machine_code(&mut self, wait: bool) {
        while !self.jit.pending.is_empty()
            && let Some((ticket, compiled)) =
                self.jit.compiler.as_mut().and_then(|compiler| compiler.collect(wait))
        {
            let Some((code, index, size)) = self.jit.pending.remove(&ticket) else { continue };
            self.jit.pending_instructions -= size;
            if let Some(code) = code.upgrade() {
                self.install(&code, index, compiled);
            }
        }
    }

    fn install(&mut self, code: &Code, index: usize, compiled: Option<Box<dyn MachineCode>>) {
        let entry = &code.entry_points[index];
        entry.pending.set(false);
        entry.events.set(0);
        let Some(compiled) = compiled else {
            self.jit.stats.refusals += 1;
            entry.compilations.set(MAX_COMPILATIONS);
            return;
        };
        self.jit.stats.compilations += 1;
        self.jit.stats.recompilations += u64::from(entry.native.replace(Some(compiled.entry())).is_some());
        self.meter.route(code);
        code.machine_code.borrow_mut().push(compiled);
    }

    /// Machine code assumes that the set of protected built-ins is fixed. This follows a change to it.
    pub(crate) fn discard_machine_code(&mut self) {
        self.jit.pending.values_mut().for_each(|(code, ..)| *code = Weak::new());
        for code in self.jit.compiled.drain(..).filter_map(|code| code.upgrade()) {
            code.is_registered.set(false);
            for entry in &code.entry_points {
                entry.native.set(None);
                entry.pending.set(false);
                entry.compilations.set(0);
            }
            self.meter.route(&code);
            let is_running =
                self.top.into_iter().flat_map(Frame::chain).any(|frame| std::ptr::eq(frame.code(), &*code));
            if !is_running {
                code.machine_code.borrow_mut().clear();
                code.inlined.borrow_mut().clear();
            }
        }
        if self.top.is_some() {
            self.restart_wanted = true;
            self.signals().interrupt();
        }
    }
}
