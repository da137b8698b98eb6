//! A lowered verb or fork body, and the tables that its instructions refer to.

use std::cell::{Cell, OnceCell, RefCell};
use std::fmt::Write;
use std::ptr::NonNull;
use std::rc::Rc;

use stampede_lang::ast::{Predefined, Program, Stmt, VarId};
use stampede_value::{Str, Value};
use stampede_world::PropSite;

use crate::callee::CallSite;
use crate::classic::Translation;
use crate::instruction::{Instruction, Operand, TypeSet};
use crate::lower::{Form, Preset};
use crate::machine::VmId;
use crate::native::{MachineCode, NativeFn};
use crate::tiering::{CodeStats, EntryPoint};

/// An index into [`Code::scopes`].
pub type ScopeId = u32;

pub struct Code {
    /// Where a call goes: the interpreter until machine code is ready.
    pub(crate) entry: Cell<NativeFn>,
    pub instructions: Box<[Instruction]>,
    pub constants: Box<[Value]>,
    pub operands: Box<[Operand]>,
    pub frame_size: u32,
    /// The verb's `d` bit.
    pub debug: bool,
    pub(crate) form: Form,
    /// Its caches and machine code point into this VM, and no other may run it.
    pub(crate) vm: VmId,
    /// Made when a task that waits in this verb is first saved.
    pub(crate) translation: OnceCell<Box<Translation>>,
    /// The register of `player`, if the verb assigns it.
    pub assigned_player: Operand,
    pub places: Box<[Place]>,
    pub scopes: Box<[Scope]>,
    pub scatters: Box<[Scatter]>,
    pub(crate) updates: Box<[Update]>,
    pub(crate) property_sites: Box<[PropSite]>,
    pub(crate) call_sites: Box<[CallSite]>,
    pub forks: Box<[Rc<Code>]>,
    pub variables: Rc<Variables>,
    /// The start of the code, then each loop's head.
    pub(crate) entry_points: Box<[EntryPoint]>,
    /// Replaced versions stay, because they may still be on the native stack.
    pub(crate) machine_code: RefCell<Vec<Box<dyn MachineCode>>>,
    /// The code of the verbs inlined in any of them.
    pub(crate) inlined: RefCell<Vec<std::rc::Weak<Code>>>,
    pub stats: CodeStats,
    pub program: Rc<Program>,
    pub(crate) statements: NonNull<[Stmt]>,
    /// The line of the first statement, or where it would be.
    pub first_line: u32,
    pub(crate) is_registered: Cell<bool>,
    pub(crate) this: std::rc::Weak<Code>,
}

/// Where each of a program's variables lives. Fork bodies share their verb's.
pub struct Variables {
    /// By [`VarId`]. [`Operand::NONE`] for a predefined variable that the program never mentions.
    pub homes: Box<[Operand]>,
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
    /// The types that each target has been given.
    pub seen: Box<[Cell<TypeSet>]>,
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

impl Code {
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

    pub fn variable_name(&self, variable: VarId) -> &Str {
        &self.program.variables[variable as usize]
    }

    #[inline(always)]
    pub(crate) fn operand_list(&self, instruction: &Instruction) -> &[Operand] {
        let start = instruction.target as usize;
        // SAFETY: lowering gives each instruction that has a list a span of this table.
        unsafe { self.operands.get_unchecked(start..start + usize::from(instruction.count)) }
    }

    pub(crate) fn index_of(&self, instruction: &Instruction) -> usize {
        (std::ptr::from_ref(instruction) as usize - self.instructions.as_ptr() as usize)
            / size_of::<Instruction>()
    }

    /// The instructions as text, for `--jit-print bytecode`.
    pub fn listing(&self) -> String {
        self.require_unchanged();
        let mut text = String::new();
        for (index, (instruction, place)) in self.instructions.iter().zip(&self.places).enumerate() {
            let Instruction { op, ticks, dst, a, b, c, target, .. } = instruction;
            let _ = write!(text, "{index:4}  line {:<3} ticks {ticks}  {op:?}", place.line);
            if *dst != Operand::NONE {
                let _ = write!(text, " {dst:?} <-");
            }
            let listed = if instruction.count > 0 { self.operand_list(instruction) } else { &[] };
            for operand in [a, b, c].into_iter().chain(listed).filter(|operand| **operand != Operand::NONE) {
                let _ = match self.constants.get(operand.index()).filter(|_| operand.is_constant()) {
                    Some(constant) => write!(text, " {constant:?}"),
                    None => write!(text, " {operand:?}"),
                };
            }
            if instruction.count == 0 && *target != 0 {
                let _ = write!(text, " -> {target}");
            }
            text.push('\n');
        }
        text
    }
}
