//! What the VM asks of a compiler.

use super::request::{AssumptionId, Request};

/// # Safety
/// The VM runs what [`collect`](Self::collect) gives without a check. It must be a faithful translation of the
/// request that was submitted with that ticket, and list every assumption that it relies on.
pub unsafe trait Compiler {
    /// Whether `--jit-only` lets this verb be compiled.
    fn accepts(&self, verb: &str) -> bool;

    /// Starts compiling. It must not wait.
    fn submit(&mut self, ticket: u64, request: Request);

    /// A finished compilation, with `None` if it was refused. With `wait`, blocks until there is one.
    fn collect(&mut self, wait: bool) -> Option<(u64, Option<Compiled>)>;
}

pub struct Compiled {
    pub machine_code: Box<dyn MachineCode>,
    pub assumptions: Vec<AssumptionId>,
}

/// An instruction of one of a request's verbs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub verb: usize,
    pub instruction: usize,
}

/// Frees its memory when dropped.
pub trait MachineCode: Send {
    /// Where it starts. It is a C function of the VM, a frame and the ticks left, and returns an [`Exit`](super::Exit).
    fn address(&self) -> usize;
    fn size(&self) -> usize;

    /// What the byte at `address` was made from, then each call that it is inlined in. Empty if it is not in this code.
    fn origins(&self, address: usize) -> Vec<Origin>;
}
