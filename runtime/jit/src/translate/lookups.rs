//! Items that the current block has already read, as in `grid[y][x] + grid[y][x + 1]` and `n[i] = n[i] + 1`.
//!
//! Cranelift cannot find these: to it, any store may change any list.

use cranelift_codegen::ir::Value;
use stampede_vm::bytecode::{Opcode, Operand};

use super::Translator;
use super::registers::Val;

/// More would only crowd the processor's registers.
const REMEMBERED: usize = 6;

#[derive(Clone, Copy, PartialEq)]
enum Index {
    Constant(i64),
    Computed(Value),
}

#[derive(Clone, Copy)]
pub(super) struct Lookup {
    sequence: Value,
    index: Index,
    pub offset: Value,
    /// Borrowed from the sequence.
    pub item: Val,
}

/// Any call clears them, since it may change or free a sequence.
#[derive(Clone, Default)]
pub(super) struct Lookups {
    /// Each read of a variable is a new load, so the first stands for them all.
    variables: Vec<(Operand, Value)>,
    items: Vec<Lookup>,
}

/// Whether an operation's inline code changes no sequence, and no variable but by assigning it.
pub(super) fn outlast(op: Opcode) -> bool {
    use Opcode::*;
    matches!(op, Nop | Move | Load | Index | Last | Intrinsic | Not | Equal | Order)
        || matches!(op, Add | Subtract | Multiply | Divide | Modulo | Negate)
}

impl Lookups {
    pub fn clear(&mut self) {
        *self = Lookups::default();
    }

    pub fn forget_variable(&mut self, variable: Operand) {
        self.variables.retain(|(known, _)| *known != variable);
    }
}

impl Translator<'_> {
    /// The address of the sequence in `operand`, as the same value each time if it is a variable's.
    pub(super) fn sequence_address(&mut self, operand: Operand, loaded: Value) -> Value {
        if !operand.is_register() || !self.is_variable(operand.index()) {
            return loaded;
        }
        let variables = &mut self.state.lookups.variables;
        let known = variables.iter().find(|(known, _)| *known == operand).map(|(_, address)| *address);
        known.unwrap_or_else(|| {
            variables.push((operand, loaded));
            loaded
        })
    }

    fn index_key(&self, index: Val) -> Index {
        index
            .constant
            .map_or(Index::Computed(self.builder.func.dfg.resolve_aliases(index.payload)), Index::Constant)
    }

    pub(super) fn recall(&self, sequence: Value, index: Val) -> Option<Lookup> {
        let key = (sequence, self.index_key(index));
        self.state.lookups.items.iter().find(|known| (known.sequence, known.index) == key).copied()
    }

    /// Only for code that the rest of the block is sure to have passed through.
    pub(super) fn remember(&mut self, sequence: Value, index: Val, offset: Value, item: Val) {
        let lookup = Lookup { sequence, index: self.index_key(index), offset, item };
        let items = &mut self.state.lookups.items;
        items.drain(..items.len().saturating_sub(REMEMBERED - 1));
        items.push(lookup);
    }
}
