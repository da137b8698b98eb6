//! What a compiler is given, and what it gives back.

use stampede_world::PropertyRoute;

use super::feedback::{ProfiledInstruction, ProfiledScatter, TypeSet};
use super::recovery::Recovery;
use crate::bytecode::{Operand, Place, Scope, Update};
use crate::signature::ArgType;

/// # Safety
/// The VM runs what [`collect`](Self::collect) gives without a check. It must be a faithful translation of the
/// request that was submitted with that ticket.
pub unsafe trait Compiler {
    /// Whether `--jit-only` lets this verb be compiled.
    fn accepts(&self, verb: &str) -> bool;

    /// Starts compiling. It must not wait.
    fn submit(&mut self, ticket: u64, request: Request);

    /// A finished compilation, with `None` if it was refused. With `wait`, blocks until there is one.
    fn collect(&mut self, wait: bool) -> Option<(u64, Option<Box<dyn MachineCode>>)>;
}

/// Frees its memory when dropped.
pub trait MachineCode {
    /// Where it starts. It is a C function of the VM, a frame and the ticks left, and returns an [`Exit`](super::Exit).
    fn address(&self) -> usize;
    fn size(&self) -> usize;

    /// The index of the instruction that the byte at `address` was made from, if it is in this code.
    fn instruction_at(&self, address: usize) -> Option<usize>;
}

/// A copy of everything needed to compile one entry point, for another thread. The addresses in it are
/// only for the machine code, which its [`Code`](super::Code) owns.
pub struct Request {
    /// Such as `#1:look`.
    pub verb: String,
    pub listing: Option<String>,
    pub entry_point: u32,
    pub start: usize,
    /// The types that each live register has had at the entry point, from the first variable on.
    pub entry_types: Vec<TypeSet>,
    /// Compile the paths that have never run, too.
    pub everything: bool,
    /// Guess the types of operations that have never run.
    pub guess: bool,
    pub instructions: Vec<ProfiledInstruction>,
    pub instructions_address: usize,
    /// Tags and payloads.
    pub constants: Vec<(u64, u64)>,
    pub operands: Vec<Operand>,
    pub places: Vec<Place>,
    pub scopes: Vec<Scope>,
    pub scatters: Vec<ProfiledScatter>,
    pub updates: Vec<Update>,
    /// For each instruction, the built-in that it calls, if that is pure and not protected.
    pub pure_builtins: Vec<Option<PureBuiltin>>,
    pub recoveries: Vec<Option<Recovery>>,
    pub property_sites: Vec<usize>,
    pub property_routes: Vec<Option<PropertyRoute>>,
    /// For each site of an ordinary property, the address of a layout that is known to lack it.
    pub property_absences: Vec<Option<usize>>,
    pub call_sites: Vec<usize>,
    pub inlined: Vec<Inlined>,
    pub variables_end: u32,
    pub frame_size: u32,
    pub debug: bool,
    pub assigns_player: bool,
    pub floors_modulus: bool,
    pub iterates_strings: bool,
    pub promotes_numbers: bool,
    pub tick_floor_address: usize,
    pub single_byte_table: usize,
}

/// A verb to compile into its caller, for the calls that turn out to reach it.
pub struct Inlined {
    /// The index of the call.
    pub at: usize,
    pub code_address: usize,
    /// Its addresses are good only while a call is reaching that code.
    pub verb: Request,
}

/// A built-in that machine code may call directly, once it has checked the arguments.
#[derive(Clone, Copy)]
pub struct PureBuiltin {
    pub min_args: usize,
    pub max_args: Option<usize>,
    pub types: &'static [ArgType],
    pub address: usize,
}

impl Request {
    /// Its instructions, and those of the verbs inlined in it.
    pub(crate) fn size(&self) -> usize {
        self.instructions.len() + self.inlined.iter().map(|inlined| inlined.verb.size()).sum::<usize>()
    }
}
