//! How the VM and machine code call each other.

use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{AssertUnwindSafe, catch_unwind};

use stampede_value::{Error, ObjId, Value, layout};

use super::builtin::BuiltinResult;
use super::frame::Frame;
use super::machine::{Halt, Vm};
use crate::tier::{EntryAddress, Exit, Found, Status};

/// Runs a frame from an entry point, given the ticks left. From the start of a verb, the status is `Returned`,
/// `Unwinding` or `Halted`. From a loop it can also be `Jump`.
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

/// A [frameless](crate::Reach::Frameless) built-in, given its checked arguments, their number and the programmer.
pub type DirectFn = unsafe extern "C" fn(&mut Vm, *const Value, usize, ObjId) -> Parts;

/// A value in two registers: lent if it is an argument, and owned if it is a result.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Parts(u64, MaybeUninit<usize>);

impl Parts {
    /// No value has this tag. The payload is an error's code, or a larger number if only the interpreter can tell.
    pub const FAILED: u64 = layout::UNBOUND + 1;

    pub(crate) const UNKNOWN: Parts = Parts::new(Self::FAILED, Found::FIRST_ADDRESS as u64 - 1);

    #[inline(always)]
    pub(crate) const fn new(tag: u64, payload: u64) -> Parts {
        Parts(tag, MaybeUninit::new(payload as usize))
    }

    #[inline(always)]
    pub(crate) fn value(self) -> ManuallyDrop<Value> {
        // SAFETY: these are only ever made from the two words of a live value.
        unsafe { std::mem::transmute(self) }
    }

    #[inline(always)]
    pub(crate) fn of(value: Value) -> Parts {
        // SAFETY: a value is two words, of which the first is initialised.
        unsafe { std::mem::transmute::<Value, Parts>(value.by_words()) }
    }

    #[inline(always)]
    pub(crate) fn failure(error: Error) -> Parts {
        Parts::new(Self::FAILED, error as u64)
    }

    /// After a panic, machine code has the interpreter run the instruction again, where that can be handled.
    #[inline(always)]
    pub(crate) fn of_attempt(attempt: impl FnOnce() -> Result<Value, Error>) -> Parts {
        catch_unwind(AssertUnwindSafe(|| attempt().map_or_else(Parts::failure, Parts::of)))
            .unwrap_or(Parts::UNKNOWN)
    }
}

/// A panic cannot unwind through machine code, so it travels as a halt.
#[inline(always)]
pub(crate) fn halting_on_panic<T>(vm: &mut Vm, if_halted: T, run: impl FnOnce(&mut Vm) -> T) -> T {
    catch_unwind(AssertUnwindSafe(|| run(vm))).unwrap_or_else(|panic| {
        vm.halt = Some(Halt::Panic(panic));
        if_halted
    })
}

#[inline(always)]
pub(crate) fn guarded(vm: &mut Vm, ticks: i64, run: impl FnOnce(&mut Vm) -> Status) -> Exit {
    vm.ticks = ticks;
    let status = halting_on_panic(vm, Status::Halted, run);
    Exit { status, ticks: vm.ticks }
}

/// The body of a [`DirectFn`]. If the built-in stops, the reason waits in the VM.
///
/// # Safety
/// `arguments` must point at `count` values.
#[inline(always)]
pub unsafe fn call_directly(
    vm: &mut Vm,
    arguments: *const Value,
    count: usize,
    programmer: ObjId,
    function: impl FnOnce(&mut Vm, &[Value]) -> BuiltinResult,
) -> Parts {
    vm.frameless_programmer = Some(programmer);
    // SAFETY: passed on to the caller.
    let arguments = unsafe { std::slice::from_raw_parts(arguments, count) };
    let parts = halting_on_panic(vm, Parts::UNKNOWN, |vm| match function(vm, arguments) {
        Ok(value) => Parts::of(value),
        Err(stop) => vm.keep_stop(stop),
    });
    vm.frameless_programmer = None;
    parts
}
