//! One compilation in use: its machine code, and all that keeps that valid.

use std::ops::Range;
use std::rc::{Rc, Weak};

use super::assumptions::Assumption;
use super::code::Code;
use super::compiler::MachineCode;

pub struct Unit {
    pub(super) machine_code: Box<dyn MachineCode>,
    /// The code that was compiled, then that of each verb in the request.
    pub(super) verbs: Vec<Weak<Code>>,
    pub(super) entry_point: usize,
    /// They own the callees whose addresses and constants the machine code holds.
    pub(crate) assumptions: Vec<Assumption>,
}

impl Unit {
    pub fn range(&self) -> Range<usize> {
        self.machine_code.address()..self.machine_code.address() + self.machine_code.size()
    }

    pub(crate) fn code(&self) -> Option<Rc<Code>> {
        self.verbs[0].upgrade()
    }

    /// The code and the instruction that the byte at `address` was made from, then each call that it is inlined in.
    pub fn origins(&self, address: usize) -> Vec<(Rc<Code>, usize)> {
        let origins = self.machine_code.origins(address).into_iter();
        origins.filter_map(|origin| Some((self.verbs[origin.verb].upgrade()?, origin.instruction))).collect()
    }
}
