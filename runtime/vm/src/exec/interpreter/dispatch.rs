//! From an opcode to the function that gives its meaning, for both tiers.
//!
//! A `value` operation returns its result, and a `branch` whether to jump. `binary` and `test` are the same
//! with operands `a` and `b` fetched for them. Any may fail, and must then leave its operands as they were.
//! A `control` operation does everything itself.

use std::mem::ManuallyDrop;

use stampede_value::Value;

use super::operands::both;
use super::{
    arithmetic, building, calling, comparison, indexing, intrinsics, loops, properties, transfers, update,
    variables,
};
use crate::bytecode::{Opcode, for_each_operation};
use crate::exec::convention::{ComputeFn, OperationFn, Parts, guarded};
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::{Exit, ProfiledInstruction, Status, history};

/// Repeats `$body` for two integers and for two floats, where the compiler can then drop every other case.
macro_rules! specialized {
    ($frame:ident, $instruction:ident, |$a:ident, $b:ident, $are_numbers:ident| $body:expr) => {{
        macro_rules! with {
            ($left:expr, $right:expr, $numbers:literal) => {{
                let ($a, $b, $are_numbers): (&Value, &Value, bool) = ($left, $right, $numbers);
                $instruction.note_a($a);
                $instruction.note_b($b);
                $body
            }};
        }
        match ($frame.get($instruction.a), $frame.get($instruction.b)) {
            (&Value::Int(a), &Value::Int(b)) => {
                with!(&ManuallyDrop::new(Value::Int(a)), &ManuallyDrop::new(Value::Int(b)), true)
            }
            (&Value::Float(a), &Value::Float(b)) => {
                with!(&ManuallyDrop::new(Value::Float(a)), &ManuallyDrop::new(Value::Float(b)), true)
            }
            (a, b) => with!(a, b, false),
        }
    }};
}

#[inline(always)]
fn turn(instruction: &ProfiledInstruction, jumps: bool) -> Status {
    if jumps {
        instruction.note(history::TAKEN);
        Status::Taken
    } else {
        instruction.note(history::PASSED);
        Status::Next
    }
}

macro_rules! run {
    (value $function:path, $vm:ident, $frame:ident, $instruction:ident) => {
        match $function($vm, $frame, $instruction) {
            Ok(result) => {
                $frame.complete($instruction, result.by_words());
                Status::Next
            }
            Err(error) => $vm.fail($frame, $instruction, error),
        }
    };
    (branch $function:path, $vm:ident, $frame:ident, $instruction:ident) => {
        match $function($vm, $frame, $instruction) {
            Ok(jumps) => turn($instruction, jumps),
            Err(error) => $vm.fail($frame, $instruction, error),
        }
    };
    (binary $function:path, $vm:ident, $frame:ident, $instruction:ident) => {
        specialized!($frame, $instruction, |a, b, are_numbers| match $function(
            $vm,
            $frame,
            $instruction,
            a,
            b
        ) {
            Ok(result) => {
                if !are_numbers {
                    $frame.consume($instruction);
                }
                $frame.store_result($instruction, result);
                Status::Next
            }
            Err(error) => $vm.fail($frame, $instruction, error),
        })
    };
    (test $function:path, $vm:ident, $frame:ident, $instruction:ident) => {
        specialized!($frame, $instruction, |a, b, are_numbers| match $function($vm, $instruction, a, b) {
            Ok(truth) => {
                if !are_numbers {
                    $frame.consume($instruction);
                }
                turn($instruction, truth == $instruction.when)
            }
            Err(error) => $vm.fail($frame, $instruction, error),
        })
    };
    (control $function:path, $vm:ident, $frame:ident, $instruction:ident) => {
        $function($vm, $frame, $instruction)
    };
}

macro_rules! compute {
    (value $function:path) => {
        compute!(|vm, frame, instruction| $function(vm, frame, instruction))
    };
    (binary $function:path) => {
        compute!(|vm, frame, instruction| {
            let (a, b) = both(frame, instruction);
            $function(vm, frame, instruction, a, b)
        })
    };
    (|$vm:ident, $frame:ident, $instruction:ident| $body:expr) => {{
        extern "C" fn computation($vm: &mut Vm, $frame: Frame, $instruction: &ProfiledInstruction) -> Parts {
            Parts::of_attempt(|| $body)
        }
        Some(computation as ComputeFn)
    }};
    ($kind:ident $function:path) => {
        None
    };
}

macro_rules! dispatch {
    ($($name:ident $meaning:literal $kind:ident($function:path))*) => {
        #[cfg_attr(not(debug_assertions), inline(always))]
        pub(crate) fn execute(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
            match instruction.op {
                $(Opcode::$name => {
                    // Unoptimised builds would otherwise give every arm its own stack slots.
                    #[cfg_attr(not(debug_assertions), inline(always))]
                    fn operation(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
                        run!($kind $function, vm, frame, instruction)
                    }
                    operation(vm, frame, instruction)
                })*
            }
        }

        /// The part of an operation that finds its result, if it has one that can be tried again after failing.
        pub fn compute_function(op: Opcode) -> Option<ComputeFn> {
            let by_kind = match op {
                $(Opcode::$name => compute!($kind $function),)*
            };
            match op {
                Opcode::Intrinsic => compute!(|vm, frame, instruction| {
                    Ok(intrinsics::attempt(vm, frame, instruction).unwrap_or(Value::Unbound))
                }),
                // It writes its own variable.
                Opcode::Fork => None,
                _ => by_kind,
            }
        }

        /// The operation as a function that machine code can call.
        pub fn operation_function(op: Opcode) -> OperationFn {
            match op {
                $(Opcode::$name => {
                    extern "C" fn operation(vm: &mut Vm, frame: Frame, ticks: i64, instruction: &ProfiledInstruction) -> Exit {
                        guarded(vm, ticks, |vm| run!($kind $function, vm, frame, instruction))
                    }
                    operation
                })*
            }
        }
    };
}
for_each_operation!(dispatch);

pub(crate) fn execute_cold(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    operation_function(instruction.op)(vm, frame, vm.ticks, instruction).status()
}
