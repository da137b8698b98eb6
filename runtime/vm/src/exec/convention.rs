//! How the VM and machine code call each other.

use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{AssertUnwindSafe, catch_unwind};

use stampede_value::{Error, Value, layout};

use super::frame::Frame;
use super::machine::{Halt, Vm};
use crate::tier::{EntryAddress, Exit, ProfiledInstruction, Status};

/// Runs a frame from an entry point, given the ticks left.
pub(crate) type EntryFn = unsafe extern "C" fn(&mut Vm, Frame, i64) -> Exit;

impl EntryAddress {
    pub(crate) fn of(function: EntryFn) -> EntryAddress {
        EntryAddress::new(function as usize)
    }

    /// # Safety
    /// It must be an entry point of the frame's code, and the frame must be at that point.
    #[inline(always)]
    pub(crate) unsafe fn enter(self, vm: &mut Vm, frame: Frame, ticks: i64) -> Exit {
        // SAFETY: every address comes from `of`, or from a `Compiler`, which answers for its signature.
        unsafe { std::mem::transmute::<usize, EntryFn>(self.get())(vm, frame, ticks) }
    }
}

/// Runs one instruction whose ticks have been charged.
pub type OperationFn = extern "C" fn(&mut Vm, Frame, i64, &ProfiledInstruction) -> Exit;

/// Finds an instruction's result without completing it. It reads the operands from the frame, and may move
/// operand `a` out if that is a temporary or the destination. If it fails, it has changed nothing.
pub type ComputeFn = extern "C" fn(&mut Vm, Frame, &ProfiledInstruction) -> Parts;

/// A value in two registers: lent if it is an argument, and owned if it is a result.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Parts(u64, MaybeUninit<usize>);

impl Parts {
    /// No value has this tag. It follows that of an unbound one, so that one comparison finds both.
    pub const FAILED: u64 = layout::UNBOUND + 1;

    #[inline(always)]
    pub(crate) fn value(self) -> ManuallyDrop<Value> {
        // SAFETY: these are only ever made from the two words of a live value.
        unsafe { std::mem::transmute(self) }
    }

    /// Failure is the tag [`FAILED`](Self::FAILED) with an error code, or else an unbound value. Machine code
    /// may then have the VM run the instruction again, so that an error, or a panic, happens where it can
    /// be handled.
    #[inline(always)]
    pub(crate) fn of_attempt(attempt: impl FnOnce() -> Result<Value, Error>) -> Parts {
        // SAFETY: a value is two words, of which the first is initialised.
        let split = |value: Value| unsafe { std::mem::transmute::<Value, Parts>(value.by_words()) };
        let failure = |error: Error| Parts(Self::FAILED, MaybeUninit::new(error as usize));
        let parts = catch_unwind(AssertUnwindSafe(|| attempt().map_or_else(failure, split)));
        parts.unwrap_or_else(|_| split(Value::Unbound))
    }
}

/// A panic cannot unwind through machine code, so it travels as a status.
#[inline(always)]
pub(crate) fn guarded(vm: &mut Vm, ticks: i64, run: impl FnOnce(&mut Vm) -> Status) -> Exit {
    vm.ticks = ticks;
    let status = catch_unwind(AssertUnwindSafe(|| run(vm))).unwrap_or_else(|panic| {
        vm.halt = Some(Halt::Panic(panic));
        Status::Halted
    });
    Exit { code: status as u64, ticks: vm.ticks }
}
