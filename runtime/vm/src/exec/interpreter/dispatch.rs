//! From an opcode to the function that gives its meaning.
//!
//! A `value` operation returns its result, and a `branch` whether to jump. `binary` and `test` are the same
//! with operands `a` and `b` fetched for them, and `numeric` needs nothing else. Any may fail, and must then leave its operands as they were.
//! A `control` operation does everything itself.

use std::mem::ManuallyDrop;

use stampede_value::Value;

use super::operands::Computed;
use super::{
    arithmetic, building, calling, comparison, indexing, intrinsics, loops, properties, transfers, update,
    variables,
};
use crate::bytecode::{Opcode, for_each_operation};
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::{ProfiledInstruction, Status, history};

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
    (numeric $function:path, $vm:ident, $frame:ident, $instruction:ident) => {{
        #[inline(always)]
        fn compute(vm: &mut Vm, _: Frame, _: &ProfiledInstruction, a: &Value, b: &Value) -> Computed {
            $function(vm, a, b)
        }
        run!(binary compute, $vm, $frame, $instruction)
    }};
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
    };
}
for_each_operation!(dispatch);

#[inline(never)]
pub(crate) fn execute_cold(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Status {
    execute(vm, frame, instruction)
}
