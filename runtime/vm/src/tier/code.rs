//! Bytecode as one VM runs it: with its feedback, its caches and its machine code.

use std::cell::{Cell, OnceCell, RefCell};
use std::num::NonZeroUsize;
use std::ops::Deref;
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicU64, Ordering};

use stampede_lang::ast::Stmt;
use stampede_value::{ObjId, Value, with_stack};
use stampede_world::PropSite;

use super::call_site::CallSite;
use super::callee::VerbName;
use super::exits::ExitReason;
use super::feedback::{ProfiledInstruction, ProfiledScatter, TypeSet, type_bit};
use super::unit::Unit;
use crate::bytecode::{Bytecode, Opcode, Tables};
use crate::lower::Translation;

/// What most calls read comes first, so that it shares a few cache lines.
#[repr(C)]
pub struct Code {
    /// Where a call goes: the interpreter until machine code is ready.
    pub(crate) entry: Cell<EntryAddress>,
    pub instructions: Box<[ProfiledInstruction]>,
    pub(crate) property_sites: Box<[PropSite]>,
    pub(crate) call_sites: Box<[CallSite]>,
    tables: Tables,
    pub(crate) scatters: Box<[ProfiledScatter]>,
    pub forks: Box<[Rc<Code>]>,
    /// The start of the code, then each loop's head.
    pub(crate) entry_points: Box<[EntryPoint]>,
    pub(super) is_registered: Cell<bool>,
    pub stats: CodeStats,
    /// Made when a task that waits in this verb is first saved.
    pub(crate) translation: OnceCell<Box<Translation>>,
    /// From its latest callee, for a sample that fell in a call which has since returned.
    pub(super) called_as: RefCell<Option<VerbName>>,
    /// Its caches and machine code point into this VM, and no other may run it.
    pub(crate) vm: VmId,
    pub(crate) this: Weak<Code>,
}

impl Deref for Code {
    type Target = Tables;

    #[inline(always)]
    fn deref(&self) -> &Tables {
        &self.tables
    }
}

/// Differs for each VM that the process has made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct VmId(u64);

impl VmId {
    pub fn next() -> VmId {
        static MADE: AtomicU64 = AtomicU64::new(0);
        VmId(MADE.fetch_add(1, Ordering::Relaxed))
    }
}

#[derive(Default)]
pub struct CodeStats {
    pub interpreted_ticks: Cell<u64>,
    /// By [`ExitReason`].
    pub exits: [Cell<u64>; ExitReason::ALL.len()],
    pub gauge: Gauge,
}

/// One piece of code's counts since it was met.
#[derive(Default)]
pub struct Gauge {
    pub calls: Cell<u64>,
    /// Not counting those of the verbs that it calls.
    pub ticks: Cell<i64>,
    /// Where the wrapper goes. It is set from the meeting until metering stops.
    pub(crate) inner_entry: Cell<Option<EntryAddress>>,
}

/// Where a frame can be entered: machine code, or one of the VM's functions that stand in for it.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct EntryAddress(NonZeroUsize);

impl EntryAddress {
    #[inline(always)]
    pub fn new(address: usize) -> EntryAddress {
        EntryAddress(NonZeroUsize::new(address).expect("no function is at address 0"))
    }

    #[inline(always)]
    pub fn get(self) -> usize {
        self.0.get()
    }
}

/// The start of some code, or the head of a loop in it. Each is compiled on its own, for the types seen there.
#[derive(Default)]
pub(crate) struct EntryPoint {
    pub start: u32,
    pub compiled: Cell<Option<EntryAddress>>,
    pub(super) unit: RefCell<Option<Rc<Unit>>>,
    /// All the visits that the interpreter has had, for comparing with those of call sites.
    pub visits: Cell<u32>,
    /// Visits while there is no machine code, then side exits from it.
    pub(super) events: Cell<u32>,
    pub(super) compilations: Cell<u8>,
    pub(super) pending: Cell<bool>,
    pub types: RefCell<Vec<TypeSet>>,
    pub programmer: Cell<Seen<ObjId>>,
    pub argument_count: Cell<Seen<u32>>,
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Seen<T> {
    #[default]
    Nothing,
    Only(T),
    Several,
}

impl<T: Copy + PartialEq> Seen<T> {
    #[inline(always)]
    fn and(self, new: T) -> Seen<T> {
        match self {
            Seen::Nothing => Seen::Only(new),
            Seen::Only(old) if old == new => self,
            _ => Seen::Several,
        }
    }

    pub fn only(self) -> Option<T> {
        if let Seen::Only(only) = self { Some(only) } else { None }
    }
}

impl EntryPoint {
    #[inline(always)]
    pub(super) fn count_event(&self) -> u32 {
        self.events.update(|events| events.wrapping_add(1));
        self.events.get()
    }

    pub fn is_pending(&self) -> bool {
        self.pending.get()
    }

    #[inline(always)]
    pub fn note_visit(&self, programmer: ObjId, argument_count: u32) {
        self.visits.update(|visits| visits.saturating_add(1));
        self.programmer.update(|seen| seen.and(programmer));
        self.argument_count.update(|seen| seen.and(argument_count));
    }

    pub fn note_types(&self, registers: &[Value]) {
        let mut types = self.types.borrow_mut();
        types.resize(registers.len(), 0);
        types.iter_mut().zip(registers).for_each(|(types, value)| *types |= type_bit(value));
    }
}

impl Code {
    pub(crate) fn new(bytecode: Bytecode, vm: VmId, interpreter: EntryAddress) -> Rc<Code> {
        let Bytecode { instructions, scatters, property_sites, call_sites, entry_points, forks, tables } =
            bytecode;
        let forks = forks.into_iter().map(|body| with_stack(|| Code::new(body, vm, interpreter))).collect();
        Rc::new_cyclic(|this| Code {
            entry: Cell::new(interpreter),
            instructions: instructions.into_iter().map(ProfiledInstruction::new).collect(),
            tables,
            scatters: scatters.into_iter().map(ProfiledScatter::new).collect(),
            property_sites: property_sites.into_iter().map(PropSite::new).collect(),
            call_sites: (0..call_sites).map(|_| CallSite::default()).collect(),
            forks,
            entry_points: entry_points
                .into_iter()
                .map(|start| EntryPoint { start, ..EntryPoint::default() })
                .collect(),
            is_registered: Cell::new(false),
            stats: CodeStats::default(),
            translation: OnceCell::new(),
            called_as: RefCell::default(),
            vm,
            this: this.clone(),
        })
    }

    /// Unsafe code trusts the public fields. Its own weak pointer rules out `Rc::get_mut`, so to change them
    /// one must move the code out of its `Rc`, which this notices.
    #[inline]
    pub(crate) fn require_unchanged(&self) {
        assert!(std::ptr::eq(self.this.as_ptr(), self), "code must stay where lowering put it");
    }

    /// The statements this was lowered from: the program's, or one fork's.
    pub fn statements(&self) -> &[Stmt] {
        self.require_unchanged();
        // SAFETY: they are part of `self.program`, which is unchanged.
        unsafe { self.statements.as_ref() }
    }

    pub(crate) fn index_of(&self, instruction: &ProfiledInstruction) -> usize {
        (std::ptr::from_ref(instruction) as usize - self.instructions.as_ptr() as usize)
            / size_of::<ProfiledInstruction>()
    }

    /// Each loop's head, and the position after its back edge.
    pub(crate) fn loop_ends(&self) -> impl Iterator<Item = (usize, usize)> {
        let back_edges =
            self.instructions.iter().zip(1..).filter(|(instruction, _)| instruction.op == Opcode::Loop);
        back_edges.map(|(back_edge, end)| (back_edge.target as usize, end))
    }

    /// The instructions as text, for `--jit-print bytecode`.
    pub fn listing(&self) -> String {
        self.require_unchanged();
        self.listing_of(self.instructions.iter().map(Deref::deref))
    }

    pub(crate) fn is_metered(&self) -> bool {
        self.stats.gauge.inner_entry.get().is_some()
    }

    /// None for the body of a fork.
    pub fn verb_name(&self) -> Option<VerbName> {
        self.called_as.borrow().clone()
    }

    pub fn downgrade(&self) -> Weak<Code> {
        self.this.clone()
    }

    /// Its compilations that are in use.
    pub fn units(&self) -> impl Iterator<Item = Rc<Unit>> {
        self.entry_points.iter().filter_map(|entry| entry.unit.borrow().clone())
    }
}
