//! What a verb is lowered to. Nothing here changes once it is made, and nothing here knows of the VM.

mod instruction;
mod listing;
mod predefined;
mod preset;
mod tables;

use stampede_value::Str;

pub(crate) use instruction::for_each_operation;
pub use instruction::{Instruction, Intrinsic, Opcode, Operand, order};
pub(crate) use predefined::COMMAND_VARIABLES;
pub use predefined::{PLAYER, THIS, VARIABLES_START, type_constant};
pub(crate) use preset::Preset;
pub use tables::{
    Arm, Form, Handlers, Need, Place, Receives, Root, Scatter, Scope, ScopeId, Step, Tables, Update,
    Variables,
};

/// A verb, or the body of a fork.
pub(crate) struct Bytecode {
    pub instructions: Vec<Instruction>,
    pub scatters: Vec<Scatter>,
    /// The name that each property site reads or writes.
    pub property_sites: Vec<Str>,
    pub call_sites: u32,
    /// The index of the first instruction, then that of each loop's head.
    pub entry_points: Vec<u32>,
    pub forks: Vec<Bytecode>,
    pub tables: Tables,
}

/// Why a `finally` block was entered. Dumps store these numbers.
pub mod reason {
    pub const FALL_THROUGH: i64 = 0;
    pub const RAISE: i64 = 1;
    pub const UNCAUGHT: i64 = 2;
    pub const RETURN: i64 = 3;
    /// Its value is the index of the `Leave` instruction.
    pub const EXIT: i64 = 5;
}
