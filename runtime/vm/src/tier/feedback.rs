//! What the interpreter has seen each instruction do, for the compiler to go by.

use std::cell::Cell;
use std::ops::Deref;

use stampede_value::Value;

use crate::bytecode::{Instruction, Scatter};

/// What the interpreter has seen an instruction do, as bits.
pub mod history {
    pub const TAKEN: u8 = 1;
    pub const PASSED: u8 = 2;
    /// It failed, called a verb unexpectedly, or left its fast path.
    pub const FAILED: u8 = 4;
    /// The call passes a large value that the callee could edit in place, if the caller gave it up.
    pub const LENDS: u8 = 8;
    /// It has had operands of types that no other feedback shows, or the loop that it heads has been entered with
    /// other types than it goes on to use.
    pub const MIXED_TYPES: u8 = 16;
    /// The loop that it heads has been entered when a subscript in it would not have worked.
    pub const STRAY_SUBSCRIPTS: u8 = 32;
}

/// A set of types: one bit for each `typeof()` code.
pub type TypeSet = u16;

#[inline(always)]
pub(crate) fn type_bit(value: &Value) -> TypeSet {
    1 << (value.tag() & 15)
}

/// An instruction with its feedback. They lie together, so that noting a type touches no other cache line.
#[derive(Clone, Debug)]
pub struct ProfiledInstruction {
    pub(crate) instruction: Instruction,
    /// The [`history`] bits.
    pub history: Cell<u8>,
    pub seen_a: Cell<TypeSet>,
    pub seen_b: Cell<TypeSet>,
    /// The types of the items, arguments or properties that it has fetched.
    pub seen_result: Cell<TypeSet>,
}

impl Deref for ProfiledInstruction {
    type Target = Instruction;

    #[inline(always)]
    fn deref(&self) -> &Instruction {
        &self.instruction
    }
}

impl ProfiledInstruction {
    pub(crate) fn new(instruction: Instruction) -> Self {
        Self {
            instruction,
            history: Cell::new(0),
            seen_a: Cell::new(0),
            seen_b: Cell::new(0),
            seen_result: Cell::new(0),
        }
    }

    #[inline(always)]
    pub(crate) fn note(&self, event: u8) {
        self.history.set(self.history.get() | event);
    }

    #[inline(always)]
    pub(crate) fn note_a(&self, value: &Value) {
        self.seen_a.set(self.seen_a.get() | type_bit(value));
    }

    #[inline(always)]
    pub(crate) fn note_b(&self, value: &Value) {
        self.seen_b.set(self.seen_b.get() | type_bit(value));
    }

    #[inline(always)]
    pub(crate) fn note_result(&self, value: &Value) {
        self.seen_result.set(self.seen_result.get() | type_bit(value));
    }

    /// A copy of the value, as this instruction's result.
    #[inline(always)]
    pub(crate) fn fetch(&self, value: &Value) -> Value {
        self.note_result(value);
        value.clone()
    }
}

#[derive(Clone)]
pub struct ProfiledScatter {
    scatter: Scatter,
    /// The types that each target has been given.
    pub seen: Box<[Cell<TypeSet>]>,
}

impl Deref for ProfiledScatter {
    type Target = Scatter;

    #[inline(always)]
    fn deref(&self) -> &Scatter {
        &self.scatter
    }
}

impl ProfiledScatter {
    pub(crate) fn new(scatter: Scatter) -> Self {
        Self { seen: vec![Cell::new(0); scatter.targets.len()].into(), scatter }
    }
}
