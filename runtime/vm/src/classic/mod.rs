//! Waiting frames in the old servers' terms: a byte offset into the classic code, and an operand stack.
//!
//! Lowering a verb again tells which registers stand for that stack at each place where it can wait.
//! Any frame can be read out so, and put back into code that is as fast.

mod environment;
mod freeze;
mod registers;
mod thaw;
mod versions;

use std::rc::Rc;

use stampede_lang::classic::{self, Encoding, Offsets, Site};
use stampede_lang::write_for_dump;
use stampede_value::{Str, Value};

use crate::bytecode::Opcode;
use crate::exec::machine::Vm;
use crate::lower::{Translation, VectorMap};
use crate::tier::Code;

pub use thaw::{SavedActivation, SavedFrame, Thawer};

#[derive(Clone, Debug, PartialEq)]
pub enum StackEntry {
    Value(Value),
    /// The number of handlers below it.
    Catch(i64),
    /// The offset of the handler.
    Finally(i64),
    /// A loop over a map that has no more keys.
    Clear,
}

/// Where a frame is in its verb's classic code, and what it is in the middle of.
#[derive(Clone, Debug, PartialEq)]
pub struct Progress {
    /// The bottom first.
    pub operands: Vec<StackEntry>,
    /// The register that indexed assignments use; unbound when it is free.
    pub temp: Value,
    /// The offset after the call that the frame is waiting in. For a time-sliced task that has paused,
    /// that of a loop's last jump, or 0.
    pub pc: u32,
    /// The offset of that call.
    pub error_pc: u32,
}

pub struct FrozenFrame {
    /// The whole verb, as a dump holds it.
    pub source: Str,
    /// The number of the fork whose body it is running.
    pub fork: Option<u32>,
    pub variables: Vec<(Str, Value)>,
    pub progress: Progress,
    /// Whether an old server could resume it: it waits in a call, in code that the server compiles alike.
    pub is_portable: bool,
}

/// The fork bodies within `code` in the order of their numbers, and then `code` itself.
fn vectors_of(code: &Rc<Code>) -> Vec<&Rc<Code>> {
    let (mut pending, mut order) = (vec![code], Vec::new());
    while let Some(next) = pending.pop() {
        order.push(next);
        pending.extend(&next.forks);
    }
    order.reverse();
    order
}

impl Translation {
    fn new(vm: &Vm, verb: &Code, encoding: Encoding) -> Self {
        let waits = vm.wait_points(verb);
        let compiled = classic::compile(&verb.program, encoding);
        let is_classic = |name| vm.builtins.find(name).is_some_and(|id| vm.builtins.get(id).is_classic);
        let has_classic_offsets =
            compiled.vectors.iter().flat_map(|vector| vector.builtins()).all(is_classic);
        let vectors = waits.into_iter().zip(&compiled.vectors).map(|(waits, vector)| {
            let offsets = vector.site_offsets();
            let resumable = waits.points.iter().filter(|point| !matches!(point.site, Site::Exit(_)));
            let by_pc = resumable.map(|point| (saved_offsets(&offsets, point.site).1, *point)).collect();
            VectorMap { waits, offsets, by_pc }
        });
        let mut source = Vec::new();
        write_for_dump(&mut source, &verb.program, &verb.program.body);
        Self { has_classic_offsets, source: source.into(), vectors: vectors.collect() }
    }
}

/// [`Progress::error_pc`] and [`Progress::pc`].
fn saved_offsets(offsets: &Offsets, site: Site) -> (u32, u32) {
    let span = offsets.span(site);
    (span.start, if matches!(site, Site::Loop(_)) { span.start } else { span.end })
}

impl VectorMap {
    fn handler(&self, id: stampede_lang::ast::NodeId) -> i64 {
        self.offsets.span(Site::Handler(id)).start.into()
    }

    /// The two spellings of each `break` or `continue` that a `finally` block can interrupt: the index
    /// of its instruction, and the classic `{stack height, offset}`.
    fn exits<'a>(&'a self, code: &'a Code) -> impl Iterator<Item = (Value, Value)> + 'a {
        let leaves =
            self.waits.points.iter().filter(|point| code.instructions[point.instruction].op == Opcode::Leave);
        leaves.map(|point| {
            let destination = self.offsets.destination(point.site).map(|number| Value::Int(number.into()));
            (point.instruction.into(), Value::list(destination))
        })
    }
}
