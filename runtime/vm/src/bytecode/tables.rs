//! The tables that instructions refer to.

use std::ptr::NonNull;
use std::rc::Rc;

use stampede_lang::ast::{Predefined, Program, Stmt};
use stampede_value::Value;

use super::instruction::{Instruction, Operand};
use super::preset::Preset;

/// An index into [`Tables::scopes`].
pub type ScopeId = u32;

/// What is read most comes first.
#[repr(C)]
pub struct Tables {
    pub constants: Box<[Value]>,
    pub operands: Box<[Operand]>,
    pub frame_size: u32,
    /// The verb's `d` bit.
    pub debug: bool,
    pub(crate) form: Form,
    /// The register of `player`, if the verb assigns it.
    pub(crate) assigned_player: Operand,
    pub variables: Rc<Variables>,
    /// One for each instruction.
    pub places: Box<[Place]>,
    pub scopes: Box<[Scope]>,
    pub(crate) updates: Box<[Update]>,
    pub program: Rc<Program>,
    /// Those of `program` that were lowered: its body, or one fork's.
    pub(crate) statements: NonNull<[Stmt]>,
    /// The line of the first statement, or where it would be.
    pub first_line: u32,
}

impl Tables {
    #[inline(always)]
    pub(crate) fn operand_list(&self, instruction: &Instruction) -> &[Operand] {
        let start = instruction.target as usize;
        // SAFETY: lowering gives each instruction that has a list a span of this table.
        unsafe { self.operands.get_unchecked(start..start + usize::from(instruction.count)) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Fast,
    /// For frames read from a dump. It is as fast, but has no prologue: its variables are filled from outside.
    Restored,
}

/// Where each of a program's variables lives. Fork bodies share their verb's.
pub struct Variables {
    /// By [`VarId`]. [`Operand::NONE`] for a predefined variable that the program never mentions.
    pub(crate) homes: Box<[Operand]>,
    pub(crate) assigned: Box<[bool]>,
    /// The offset just past the last variable.
    pub end: u32,
    /// Whether any of `argstr` and its kin, which callees inherit, is assigned.
    pub(crate) assigns_command: bool,
    pub(crate) preset: Preset,
}

impl Variables {
    pub(crate) fn assigned_home(&self, variable: Predefined) -> Option<Operand> {
        self.assigned[variable as usize].then(|| self.homes[variable as usize])
    }
}

#[derive(Clone, Copy)]
pub struct Place {
    pub line: u32,
    /// The innermost `try` or catch expression around the instruction.
    pub scope: Option<ScopeId>,
}

#[derive(Clone)]
pub struct Scope {
    pub parent: Option<ScopeId>,
    /// Temporaries from this offset up are released on the way to a handler, which receives its values here.
    pub base: u32,
    pub handlers: Handlers,
}

impl Scope {
    /// Where its first handler starts.
    pub fn first_target(&self) -> u32 {
        match &self.handlers {
            Handlers::Except(arms) => arms[0].target,
            Handlers::Finally(target) => *target,
        }
    }
}

#[derive(Clone)]
pub enum Handlers {
    Except(Box<[Arm]>),
    /// Receives a reason and a value.
    Finally(u32),
}

#[derive(Clone, Copy)]
pub struct Arm {
    /// Anything but a list matches every error.
    pub codes: Operand,
    pub target: u32,
    pub receives: Receives,
}

/// How much of an exception a handler looks at. Most need no traceback.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Receives {
    Nothing,
    Code,
    Everything,
}

#[derive(Clone)]
pub struct Scatter {
    pub targets: Box<[(Operand, Need)]>,
    pub required: usize,
    pub optional: usize,
    pub has_rest: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Required,
    Optional,
    Rest,
}

/// An assignment that stores an edited value back where the old one came from.
#[derive(Clone)]
pub struct Update {
    pub root: Root,
    pub path: Box<[Step]>,
    /// The ticks of the instructions that an update in place skips.
    pub ticks: i64,
}

impl Update {
    /// The longest path.
    pub const DEEPEST: usize = 8;
}

#[derive(Clone, Copy)]
pub enum Root {
    Variable(Operand),
    Property { object: Operand, site: u32 },
}

#[derive(Clone, Copy)]
pub struct Step {
    /// The container as it was when the assignment began.
    pub container: Operand,
    pub key: Operand,
}
