//! Finding verbs, calling built-ins, and what else needs the frames.

use std::mem::ManuallyDrop;

use stampede_lang::ast::Predefined;
use stampede_value::{List, NOTHING, ObjId, Str, Value};

use super::values::values;
use crate::exec::builtin::{BuiltinId, CallToken, Stop};
use crate::exec::convention::{Parts, halting_on_panic};
use crate::exec::frame::Frame;
use crate::exec::interpreter;
use crate::exec::machine::Vm;
use crate::exec::metering::Moment;
use crate::exec::unwind::Unwinding;
use crate::tier::{Callee, Code, Found, Selector, Status};

/// # Safety
/// `selector` must be the address from a request.
pub unsafe extern "C" fn find_verb(vm: &mut Vm, selector: *const (), this: Parts) -> Found {
    // SAFETY: the call site keeps it alive.
    let (selector, this) = (unsafe { &*selector.cast::<Selector>() }, this.value());
    vm.receiver(&this).map_or_else(Found::error, |receiver| vm.find_verb(selector, &this, receiver))
}

pub extern "C" fn find_named_verb(vm: &mut Vm, name: ManuallyDrop<Str>, this: Parts) -> Found {
    let this = this.value();
    vm.receiver(&this).map_or_else(Found::error, |receiver| vm.find_named_verb(&name, &this, receiver))
}

pub extern "C" fn find_pass(vm: &mut Vm, current: &Callee) -> Found {
    vm.find_pass(current)
}

pub extern "C" fn callee_player(vm: &Vm, programmer: ObjId, assigned: Parts, original: ObjId) -> ObjId {
    vm.player_passed_on(programmer, &assigned.value(), original)
}

/// Where the frame's value of `argstr` or one of its kin is.
pub extern "C" fn inherited(frame: Frame, variable: usize) -> *const Value {
    frame.inherited(Predefined::ALL[variable])
}

/// Where `caller` is for a task's first frame.
pub extern "C" fn first_caller(frame: Frame) -> *const Value {
    frame.header().extra.as_ref().map_or(&Value::Obj(NOTHING), |extra| &extra.caller)
}

pub extern "C" fn argument_list(frame: Frame) -> List {
    frame.argument_list()
}

pub extern "C" fn some_arguments(frame: Frame, offset: usize, count: usize) -> List {
    List::from_slice(&frame.args()[offset..][..count])
}

/// Whether the frame's last edit, of this value, is better left to the interpreter.
pub extern "C" fn is_worth_reclaiming(frame: Frame, value: Parts) -> u64 {
    interpreter::is_worth_reclaiming(frame, &value.value()).into()
}

/// The frame must be at a `fork`, with uncounted copies of its variables in place.
pub extern "C" fn fork(vm: &mut Vm, frame: Frame, delay: Parts) -> Parts {
    let instruction = frame.instruction();
    let assign = |id| frame.initialize(instruction.dst.offset(), id);
    Parts::of_attempt(|| interpreter::start_fork(vm, frame, instruction, &delay.value(), assign))
}

/// Charges `code` with the ticks used since the last charge, and counts a call of `called`.
pub extern "C" fn meter(vm: &mut Vm, code: &Code, called: Option<&Code>, ticks_left: i64) {
    vm.meter.charge(code, ticks_left);
    if let Some(called) = called {
        called.stats.gauge.calls.update(|calls| calls + 1);
    }
}

/// Calls any built-in, and the verbs that it asks for. If there is no value, the VM has stopped, halted or is unwinding.
///
/// # Safety
/// `first` must point at `count` values. The headers must be written, and the VM must have the ticks.
pub unsafe extern "C" fn call_builtin(
    vm: &mut Vm,
    frame: Frame,
    id: u64,
    first: *const Value,
    count: usize,
) -> Parts {
    let id = id as BuiltinId;
    halting_on_panic(vm, Parts::UNKNOWN, |vm| {
        vm.top = Some(frame);
        // SAFETY: passed on to the caller.
        let mut result = vm.call_builtin(id, unsafe { values(first, count) });
        vm.refresh();
        vm.take_samples(Moment::RanBuiltin(id));
        loop {
            match result {
                Ok(value) => return Parts::of(value),
                Err(Stop::Call(CallToken(extra))) => {
                    let callee = vm.push_requested(frame, extra);
                    if vm.enter_deep(callee) != Status::Returned {
                        return Parts::UNKNOWN;
                    }
                    result = vm.result_of(frame, callee);
                }
                Err(stop) => return vm.keep_stop(stop),
            }
        }
    })
}

/// Takes all that a handler is given of an exception that the verb at `callee` has raised, if `errors` has its bit.
pub extern "C" fn catch_whole(vm: &mut Vm, errors: u64, callee: Frame) -> Parts {
    let (None, None, Some(Unwinding::Raise { tuple: Some(tuple), .. })) =
        (&vm.halt, &vm.stopped, &vm.unwinding)
    else {
        return Parts::UNKNOWN;
    };
    let tuple = tuple.clone();
    if catch(vm, errors, callee) == Found::UNKNOWN { Parts::UNKNOWN } else { Parts::of(tuple.into()) }
}

/// Takes the error that a call has ended with, if `errors` has its bit. One that a verb raised is taken only if
/// `callee`, where that verb's frame would be, is given.
pub extern "C" fn catch(vm: &mut Vm, errors: u64, callee: Frame) -> Found {
    let caught = |code: &Value| code.as_err().filter(|error| errors >> *error as u64 & 1 == 1);
    let error = match (&vm.stopped, &vm.unwinding) {
        _ if vm.halt.is_some() => None,
        (Some(Stop::Error(error)), _) => caught(&Value::Err(*error)),
        (Some(Stop::Raise(raised)), _) => caught(&raised.code),
        (None, Some(Unwinding::Raise { code, .. }))
            if !callee.0.is_null() && callee.header().extra.is_none() =>
        {
            caught(code)
        }
        _ => None,
    };
    let Some(error) = error else { return Found::UNKNOWN };
    if vm.stopped.take().is_none() {
        vm.unwinding = None;
    }
    Found::error(error)
}
