//! The old servers' stack code. Stampede never runs it. `disassemble()` lists it, and a saved task
//! says where it is by a byte offset into it.

mod disassemble;
mod encoding;
mod generate;
mod operations;

use std::ops::Range;

use foldhash::HashMap;
use stampede_value::Value;

use crate::ast::{NodeId, Program, VarId};
pub use disassemble::disassemble;
pub use encoding::Encoding;
use encoding::Widths;
use operations::Operation;

pub struct Compiled<'a> {
    program: &'a Program,
    encoding: Encoding,
    pub literals: Vec<Value>,
    /// The fork bodies in the order of their numbers, each after any nested in it, and last the
    /// verb's own code.
    pub vectors: Vec<Vector<'a>>,
}

pub fn compile(program: &Program, encoding: Encoding) -> Compiled<'_> {
    generate::program(program, encoding)
}

/// A place that can be found again in any compiled form of the same program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Site {
    /// A call of a verb or a built-in.
    Call(NodeId),
    /// The reading of `base[index]`, which calls a verb if the base is a waif.
    Index(NodeId),
    /// Likewise its assignment.
    SetIndex(NodeId),
    /// The jump back to the head of the loop that starts on this line.
    Loop(u32),
    /// The `break` or `continue` on this line.
    Exit(u32),
    /// The first operation of a catch expression's handler, an `except` arm or a `finally` block.
    Handler(NodeId),
}

/// One verb's or fork's code.
pub struct Vector<'a> {
    instructions: Vec<Instruction<'a>>,
    /// Where each instruction starts, and then the size of the whole.
    offsets: Vec<u32>,
    /// The instruction that each label stands before.
    labels: Vec<usize>,
    sites: HashMap<Site, usize>,
    widths: Widths,
    max_stack: u32,
}

impl Vector<'_> {
    /// The name in each of its calls of a built-in.
    pub fn builtins(&self) -> impl Iterator<Item = &str> {
        let operands = self.instructions.iter().flat_map(|instruction| &instruction.operands);
        operands.filter_map(|operand| if let Operand::Builtin(name) = operand { Some(*name) } else { None })
    }

    /// In bytes.
    pub fn size(&self) -> u32 {
        self.offsets[self.instructions.len()]
    }

    pub fn site_offsets(&self) -> Offsets {
        let cleared = encoding::cleared_variables(&self.instructions);
        let locate = |(&site, &index): (&Site, &usize)| {
            let destination = match self.instructions[index].operands[..] {
                [.., Operand::Stack(height), Operand::Label(label)] => [height, self.offset_of(label)],
                _ => [0, 0],
            };
            (
                site,
                Location {
                    span: self.offsets[index]..self.offsets[index + 1],
                    destination,
                    cleared: cleared[index],
                },
            )
        };
        Offsets(self.sites.iter().map(locate).collect())
    }

    fn offset_of(&self, label: Label) -> u32 {
        self.offsets[self.labels[label]]
    }
}

/// Where each site of one vector lies. Asking for a site of another vector panics.
pub struct Offsets(HashMap<Site, Location>);

struct Location {
    span: Range<u32>,
    destination: [u32; 2],
    cleared: u32,
}

impl Offsets {
    /// The bytes of the site's operation.
    pub fn span(&self, site: Site) -> Range<u32> {
        self.0[&site].span.clone()
    }

    /// For a [`Site::Exit`]: the stack's height after it, and the offset that it goes to.
    pub fn destination(&self, exit: Site) -> [u32; 2] {
        self.0[&exit].destination
    }

    /// The variables that the old server has emptied by then, because nothing will read them again.
    pub fn cleared(&self, site: Site) -> impl Iterator<Item = VarId> + use<> {
        let cleared = self.0[&site].cleared;
        (0..u32::BITS).filter(move |variable| cleared >> variable & 1 == 1)
    }
}

type Label = usize;

struct Instruction<'a> {
    operation: Operation,
    operands: Vec<Operand<'a>>,
    /// Inside the body of a `try` or a catch expression.
    is_guarded: bool,
}

#[derive(Clone, Copy)]
enum Operand<'a> {
    /// One of the first variables, which is part of the opcode.
    ShortVariable(VarId),
    /// A small integer, likewise.
    Number(i64),
    Count(usize),
    Builtin(&'a str),
    Literal(u32),
    Fork(u32),
    Variable(VarId),
    Stack(u32),
    Label(Label),
    /// In a scatter, where a default's label would be: 1 for an optional target and otherwise 0.
    NoDefault(u32),
}
