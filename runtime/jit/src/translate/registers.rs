//! Where each register's value is, what is known of its type, and who owns its reference.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};
use stampede_value::layout;
use stampede_vm::abi::offsets;
use stampede_vm::bytecode::Operand;
use stampede_vm::tier::ExitReason;

use super::lookups::Lookups;
use super::subscripts::Subscripts;
use super::{Step, Translator};
use crate::flow;
use crate::types::{self, TypeSet};

/// Bounds the work for each call in a verb with very many variables.
const MOST_RELOADED: usize = 64;

/// A MOO value in SSA form.
#[derive(Clone, Copy)]
pub(super) struct Val {
    pub types: TypeSet,
    /// Absent when the type is known.
    tag: Option<Value>,
    /// A float if `types` is exactly that, and otherwise a word.
    pub payload: Value,
    pub constant: Option<i64>,
    /// For a string that is known to have only one.
    pub byte: Option<Value>,
    /// Whether this holds a reference of its own. If not, it is good only until something is freed.
    pub is_owned: bool,
}

impl Val {
    pub fn of(types: TypeSet, payload: Value) -> Val {
        Val { types, tag: None, payload, constant: None, byte: None, is_owned: false }
    }

    /// The payload must not be known to be a float.
    pub fn owned(types: TypeSet, tag: Value, payload: Value) -> Val {
        Val { tag: Some(tag), is_owned: true, ..Val::of(types, payload) }
    }

    /// A counted value that a helper has handed over.
    pub fn new_block(types: TypeSet, payload: Value) -> Val {
        Val { is_owned: true, ..Val::of(types, payload) }
    }

    pub fn single_byte(byte: Value, string: Value) -> Val {
        Val { byte: Some(byte), ..Val::of(types::STR, string) }
    }

    pub fn may_be_heap(&self) -> bool {
        self.types & types::HEAP != 0
    }
}

#[derive(Clone)]
pub(super) struct State {
    pub types: Vec<TypeSet>,
    /// The temporaries that have not been written to the frame, by register.
    pub held: Vec<(usize, Val)>,
    pub lookups: Lookups,
    pub subscripts: Subscripts,
    /// Whether the frame's header and arguments are in memory. An inlined verb's may not be yet.
    pub has_header: bool,
    /// Whether this follows a guard that must fail. Its types are then made up, and must reach no other block.
    pub is_dead: bool,
}

impl State {
    pub fn new(types: Vec<TypeSet>) -> State {
        State {
            types,
            held: Vec::new(),
            lookups: Lookups::default(),
            subscripts: Subscripts::default(),
            has_header: true,
            is_dead: false,
        }
    }

    fn held_mut(&mut self, register: usize) -> Option<&mut Val> {
        self.held.iter_mut().find(|(held, _)| *held == register).map(|(_, val)| val)
    }

    fn take_held(&mut self, register: usize) -> Option<Val> {
        let at = self.held.iter().position(|(held, _)| *held == register)?;
        Some(self.held.remove(at).1)
    }
}

impl Translator<'_> {
    pub(super) fn types_of(&self, operand: Operand) -> TypeSet {
        match operand {
            _ if operand.is_special() => types::ANY,
            _ if operand.is_constant() => types::of_tag(self.request.constants[operand.index()].0),
            _ => self.state.types[operand.index()],
        }
    }

    pub(super) fn is_variable(&self, register: usize) -> bool {
        register < self.request.variables_end as usize / 16
    }

    /// The types to compile for: those seen, within those possible.
    fn expected(&self, operand: Operand, seen: TypeSet, guess: TypeSet) -> TypeSet {
        let possible = self.types_of(operand);
        let guess = if self.request.guess && seen == 0 { guess } else { 0 };
        [seen & possible, guess & possible].into_iter().find(|types| *types != 0).unwrap_or(possible)
    }

    pub(super) fn expected_a(&self, guess: TypeSet) -> TypeSet {
        self.expected(self.instruction().a, self.instruction().seen_a.get(), guess)
    }

    pub(super) fn expected_b(&self, guess: TypeSet) -> TypeSet {
        self.expected(self.instruction().b, self.instruction().seen_b.get(), guess)
    }

    /// Borrows the value in memory at `base + offset`.
    pub(super) fn load_value(&mut self, types: TypeSet, base: Value, offset: i32) -> Val {
        let tag = (!types.is_power_of_two()).then(|| self.load(I64, base, offset));
        let payload =
            self.load(if types == types::FLOAT { F64 } else { I64 }, base, offset + layout::PAYLOAD);
        Val { tag, ..Val::of(types, payload) }
    }

    /// Borrows the value in memory, leaving the fast path unless it has the one type that was `seen` there.
    pub(super) fn fetch(&mut self, seen: TypeSet, base: Value, offset: i32) -> Val {
        if !seen.is_power_of_two() || self.request.everything || flow::has_slow_path(self.instruction()) {
            return self.load_value(types::ANY, base, offset);
        }
        let tag = self.load(I64, base, offset);
        let fits = self.tag_within(tag, seen);
        self.require(fits, ExitReason::Type);
        self.load_value(seen, base, offset)
    }

    /// Likewise, for the current instruction's result.
    pub(super) fn fetch_result(&mut self, base: Value, offset: i32) -> Val {
        self.fetch(self.instruction().seen_result.get(), base, offset)
    }

    pub(super) fn store_value(&mut self, val: Val, base: Value, offset: i32) {
        let tag = self.tag(val);
        self.store(tag, base, offset);
        self.store(val.payload, base, offset + layout::PAYLOAD);
    }

    pub(super) fn tag(&mut self, val: Val) -> Value {
        match types::single_tag(val.types) {
            Some(known) => self.word(known as i64),
            None => val.tag.expect("a value of unknown type has a tag"),
        }
    }

    /// The tag and the payload as words, for a helper.
    pub(super) fn parts(&mut self, val: Val) -> [Value; 2] {
        let is_float = val.types == types::FLOAT;
        let word = if is_float {
            self.builder.ins().bitcast(I64, MemFlagsData::new(), val.payload)
        } else {
            val.payload
        };
        [self.tag(val), word]
    }

    /// Borrows an operand.
    pub(super) fn read(&mut self, operand: Operand) -> Val {
        if !operand.is_constant() {
            return self.read_register(operand.index());
        }
        let (tag, bits) = self.request.constants[operand.index()];
        let payload = match tag {
            layout::FLOAT => self.builder.ins().f64const(f64::from_bits(bits)),
            _ => self.word(bits as i64),
        };
        let entry =
            bits.wrapping_sub(self.request.single_byte_table as u64) / layout::SINGLE_BYTE_STRIDE as u64;
        let byte = (tag == layout::STR && entry < 256).then(|| self.word(entry as i64));
        Val { constant: Some(bits as i64), byte, ..Val::of(types::of_tag(tag), payload) }
    }

    fn read_register(&mut self, register: usize) -> Val {
        let types = self.state.types[register];
        match self.state.held_mut(register) {
            Some(val) => Val { is_owned: false, ..*val },
            None if types::is_unboxed(types) => {
                Val::of(types, self.builder.use_var(self.variable(register, types)))
            }
            None => self.load_value(types, self.frame, register as i32 * 16),
        }
    }

    fn variable(&self, register: usize, types: TypeSet) -> cranelift_frontend::Variable {
        if types == types::FLOAT { self.unboxed[register].1 } else { self.unboxed[register].0 }
    }

    /// Records what the frame now holds in a register.
    pub(super) fn assume(&mut self, register: usize, types: TypeSet) {
        self.state.subscripts.forget(Operand::register(register as u32 * 16));
        self.state.types[register] = types;
        if types::is_unboxed(types) {
            let val = self.load_value(types, self.frame, register as i32 * 16);
            self.builder.def_var(self.variable(register, types), val.payload);
        }
    }

    /// Follows a call, or a loop. Otherwise one rare call, in a loop or after it, keeps a number on the native
    /// stack all through that loop, although the frame has it.
    pub(super) fn reload_unboxed(&mut self) {
        let first = offsets::FRAME_VARIABLES as usize / 16;
        for register in first..self.state.types.len().min(MOST_RELOADED) {
            let types = self.state.types[register];
            if types::is_unboxed(types) && self.state.held_mut(register).is_none() {
                let val = self.load_value(types, self.frame, register as i32 * 16);
                self.note(register, val);
            }
        }
    }

    pub(super) fn note(&mut self, register: usize, val: Val) {
        self.state.types[register] = val.types;
        if types::is_unboxed(val.types) {
            self.builder.def_var(self.variable(register, val.types), val.payload);
        }
    }

    /// Borrows an operand, leaving the fast path unless it has one of the types.
    pub(super) fn guard(&mut self, operand: Operand, allowed: TypeSet) -> Val {
        self.guard_for(ExitReason::Type, operand, allowed)
    }

    pub(super) fn guard_for(&mut self, reason: ExitReason, operand: Operand, allowed: TypeSet) -> Val {
        let mut val = self.read(operand);
        if types::within(val.types, allowed) {
            return val;
        }
        let tag = self.tag(val);
        let fits = self.tag_within(tag, allowed);
        self.require(fits, reason);
        // What follows a guard that must fail is never run, but is still translated up to the end of its block.
        let must_fail = val.types & allowed == 0;
        self.state.is_dead |= must_fail;
        let narrowed = if must_fail { allowed } else { val.types & allowed };
        if (narrowed == types::FLOAT) != (val.types == types::FLOAT) {
            let kind = if narrowed == types::FLOAT { F64 } else { I64 };
            val.payload = self.builder.ins().bitcast(kind, MemFlagsData::new(), val.payload);
        }
        (val.types, val.tag) = (narrowed, Some(tag));
        if operand.is_register() {
            self.state.types[operand.index()] = narrowed;
            match self.state.held_mut(operand.index()) {
                Some(held) => *held = Val { is_owned: held.is_owned, ..val },
                None => self.note(operand.index(), val),
            }
        }
        val
    }

    fn if_heap(&mut self, val: Val, body: impl FnOnce(&mut Self)) {
        if types::within(val.types, types::HEAP) {
            body(self);
        } else if val.may_be_heap() {
            let tag = self.tag(val);
            let is_heap = self.mask(tag, layout::HEAP_BIT as i64);
            self.only_if(is_heap, body);
        }
    }

    pub(super) fn own(&mut self, val: Val) -> Val {
        if !val.is_owned {
            self.if_heap(val, |this| {
                let count = this.load(I32, val.payload, 0);
                let (raised, bit) = (this.add(count, 1), this.word(layout::PINNED_COUNT_BIT.into()));
                let is_pinned = this.builder.ins().ushr(count, bit);
                let count = this.builder.ins().isub(raised, is_pinned);
                this.store(count, val.payload, 0);
            });
        }
        Val { is_owned: true, ..val }
    }

    /// Gives up a reference that `val` holds.
    pub(super) fn release(&mut self, val: Val) {
        self.if_heap(val, |this| {
            let (last, done) = (this.builder.create_block(), this.builder.create_block());
            let count = this.load(I32, val.payload, 0);
            // A pinned count is negative, and `drop_parts` leaves it alone.
            let is_shared = this.compare(IntCC::SignedGreaterThan, count, 1);
            this.continue_if(is_shared, last);
            let count = this.add(count, -1);
            this.store(count, val.payload, 0);
            this.jump(done);
            this.enter_cold(last);
            if val.types == types::STR {
                this.tell(stampede_value::Value::drop_text as *const (), &[val.payload]);
            } else {
                let parts = this.parts(val);
                this.tell(stampede_value::Value::drop_parts as *const (), &parts);
            }
            this.jump(done);
            this.enter_block(done);
        });
    }

    /// Whether the register holds a reference that must be released.
    pub(super) fn owns_reference(&mut self, register: usize) -> bool {
        self.state.types[register] & types::HEAP != 0
            && self.state.held_mut(register).is_none_or(|val| val.is_owned)
    }

    pub(super) fn release_register(&mut self, register: usize) {
        if self.owns_reference(register) {
            let val = self.read_register(register);
            self.release(val);
        }
        self.state.take_held(register);
    }

    /// An operand, moved out if it is a temporary.
    pub(super) fn take(&mut self, operand: Operand) -> Val {
        let val = self.read(operand);
        if !operand.is_temporary() {
            return val;
        }
        let is_owned = self.owns_reference(operand.index());
        self.forget(operand.index());
        Val { is_owned, ..val }
    }

    /// Notes that a register's reference has been moved out. It must be dead before anything can exit.
    pub(super) fn forget(&mut self, register: usize) {
        self.state.take_held(register);
        self.state.types[register] = types::UNBOUND;
    }

    fn consumed(&self) -> std::ops::Range<usize> {
        self.instruction().first_consumed as usize / 16..self.instruction().live_end() / 16
    }

    pub(super) fn consume(&mut self) {
        self.consumed().for_each(|register| self.release_register(register));
    }

    /// Completes the instruction with this result.
    pub(super) fn produce(&mut self, mut val: Val) -> Step {
        let dst = self.instruction().dst;
        // A borrowed result may be part of something that is about to be released.
        if dst.is_register()
            && (!dst.is_temporary() || self.consumed().any(|register| self.owns_reference(register)))
        {
            val = self.own(val);
        }
        self.consume();
        if dst.is_temporary() {
            self.hold(dst.index(), val);
        } else if dst.is_register() {
            self.assign(dst, val);
        } else if val.is_owned {
            self.release(val);
        }
        Step::Continues
    }

    /// Sets a dead temporary.
    pub(super) fn hold(&mut self, register: usize, val: Val) {
        self.state.types[register] = val.types;
        self.state.held.push((register, val));
    }

    pub(super) fn produce_int(&mut self, number: Value) -> Step {
        self.produce(Val::of(types::INT, number))
    }

    /// Writes a live register.
    pub(super) fn assign(&mut self, operand: Operand, val: Val) {
        let (register, val) = (operand.index(), self.own(val));
        self.state.lookups.forget_variable(operand);
        self.state.subscripts.forget(operand);
        let old = self.owns_reference(register).then(|| self.read_register(register));
        let has_tag = self.state.take_held(register).is_none()
            && val.types.is_power_of_two()
            && self.state.types[register] == val.types;
        if has_tag {
            self.store(val.payload, self.frame, register as i32 * 16 + layout::PAYLOAD);
        } else {
            self.store_value(val, self.frame, register as i32 * 16);
        }
        self.note(register, val);
        old.into_iter().for_each(|old| self.release(old));
    }

    pub(super) fn own_temporaries_below(&mut self, end: usize) {
        for index in 0..self.state.held.len() {
            let (register, val) = self.state.held[index];
            if register < end {
                self.state.held[index].1 = self.own(val);
            }
        }
    }

    /// Lets the VM read an operand from the frame, without giving it a reference.
    pub(super) fn lend(&mut self, operand: Operand) {
        if operand.is_register()
            && let Some(&mut val) = self.state.held_mut(operand.index())
        {
            self.store_value(val, self.frame, operand.offset() as i32);
        }
    }

    /// Writes a register to the frame if it is a held temporary.
    pub(super) fn store_temporary(&mut self, register: usize) {
        if let Some(val) = self.state.take_held(register) {
            let val = self.own(val);
            self.store_value(val, self.frame, register as i32 * 16);
            self.note(register, val);
        }
    }

    /// Writes the held temporaries below `end` to the frame, and forgets the rest.
    pub(super) fn store_temporaries(&mut self, end: usize) {
        self.state.held.retain(|(register, _)| *register < end);
        while let Some(&(register, _)) = self.state.held.first() {
            self.store_temporary(register);
        }
    }
}
