//! The whole interface between the VM and a JIT: what to compile, how machine code is called and returns,
//! where things are in memory, and the functions that it may call.

pub mod helpers;
mod recovery;
mod request;

use std::mem::{ManuallyDrop, MaybeUninit, offset_of};
use std::panic::{AssertUnwindSafe, catch_unwind};

use stampede_value::{Error, Value, layout};
pub use stampede_world::{NativeLayout, PropertyFlags, PropertyRoute};

use crate::callee::{CallSite, Way};
use crate::code::{Code, Place, Scatter, Scope, Update};
pub use crate::frame::Frame;
use crate::frame::Header;
use crate::instruction::{Instruction, Operand, TypeSet};
use crate::machine::Halt;
pub use crate::ops::{compute_function, operation_function};
pub use crate::unwind::reason::FALL_THROUGH;
use crate::{Builtin, Callee, Vm};
pub use recovery::Recovery;

/// How an instruction, or a run of a frame, ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Status {
    /// Go on to the next instruction.
    Next,
    /// Go to the instruction's target.
    Taken,
    /// Go on from `frame.instruction`.
    Jump,
    /// The frame's registers are released, and its result is in place of `this`.
    Returned,
    /// The frame's registers are released, and an exception is in flight.
    Unwinding,
    /// Every native frame must return, leaving the MOO frames as they are.
    Halted,
}

macro_rules! exit_reasons {
    ($($variant:ident $name:literal $meaning:literal)*) => {
        /// Why machine code handed a frame back to the interpreter.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum ExitReason { $(#[doc = $meaning] $variant,)* }

        impl ExitReason {
            pub const ALL: &[ExitReason] = &[$(ExitReason::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(ExitReason::$variant => $name,)* }
            }
        }
    };
}

exit_reasons! {
    Safepoint "safepoint" "Too few ticks remain for a straight run, or another thread wants attention."
    TooLarge "too_large" "The code from here on was left out to keep compilation short."
    EntryTypes "entry_types" "A variable had a new type on entering machine code at a loop."
    LoopTypes "loop_types" "A variable reached a loop with another type than the loop uses."
    Type "type" "An operand, or a value being read, had a new type."
    Unreached "unreached" "This path had never run."
    Bounds "bounds" "An index or an argument count was out of range."
    Arithmetic "arithmetic" "A division by zero, a float overflow or an extreme integer."
    SlowPath "slow_path" "An operation needed more than its inline code does, for the first time here."
    Error "error" "An operation failed, or a handler took over, for the first time here."
    LoopSubscripts "loop_subscripts" "A subscript that is checked once, before its loop, did not pass."
}

impl ExitReason {
    /// Whether compiling again, with what the interpreter learns next, would remove the exit.
    pub(crate) fn teaches(self) -> bool {
        !matches!(self, ExitReason::Safepoint | ExitReason::TooLarge)
    }
}

/// What machine code and the functions it calls return, in two registers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Exit {
    /// A [`Status`] in the low byte. A side exit adds [`Exit::side_exit_bits`].
    pub code: u64,
    pub ticks: i64,
}

impl Exit {
    pub fn side_exit_bits(reason: ExitReason, entry_point: u32) -> u64 {
        (reason as u64 + 1) << 8 | u64::from(entry_point) << 16
    }

    /// Added to a side exit of a verb that is inlined this many calls below the one that was compiled.
    pub fn inlining_bits(depth: usize) -> u64 {
        (depth as u64) << 48
    }

    pub(crate) fn inlining_depth(self) -> usize {
        (self.code >> 48) as usize
    }

    /// A byte that is no status counts as [`Status::Halted`].
    #[inline(always)]
    pub fn status(self) -> Status {
        match self.code as u8 {
            code if code == Status::Next as u8 => Status::Next,
            code if code == Status::Taken as u8 => Status::Taken,
            code if code == Status::Jump as u8 => Status::Jump,
            code if code == Status::Returned as u8 => Status::Returned,
            code if code == Status::Unwinding as u8 => Status::Unwinding,
            _ => Status::Halted,
        }
    }

    pub(crate) fn side_exit(self) -> Option<(ExitReason, usize)> {
        let reason = usize::from((self.code >> 8) as u8).checked_sub(1)?;
        Some((ExitReason::ALL[reason], (self.code >> 16) as u32 as usize))
    }
}

/// Runs a frame from an entry point, given the ticks left.
pub type NativeFn = unsafe extern "C" fn(&mut Vm, Frame, i64) -> Exit;

/// Runs one instruction whose ticks have been charged.
pub type OperationFn = extern "C" fn(&mut Vm, Frame, i64, &Instruction) -> Exit;

/// Finds an instruction's result without completing it. It reads the operands from the frame, and may move
/// operand `a` out if that is a temporary or the destination. If it fails, it has changed nothing.
pub type ComputeFn = extern "C" fn(&mut Vm, Frame, &Instruction) -> Parts;

/// A value in two registers: lent if it is an argument, and owned if it is a result.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Parts(u64, MaybeUninit<usize>);

impl Parts {
    /// No value has this tag. It follows that of an unbound one, so that one comparison finds both.
    pub const FAILED: u64 = layout::UNBOUND + 1;

    #[inline(always)]
    fn value(self) -> ManuallyDrop<Value> {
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
    fn entry(&self) -> NativeFn;
    fn size(&self) -> usize;

    /// The index of the instruction that the byte at `address` was made from, if it is in this code.
    fn instruction_at(&self, address: usize) -> Option<usize>;
}

/// A copy of everything needed to compile one entry point, for another thread. The addresses in it are
/// only for the machine code, which its [`Code`] owns.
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
    pub instructions: Vec<Instruction>,
    pub instructions_address: usize,
    /// Tags and payloads.
    pub constants: Vec<(u64, u64)>,
    pub operands: Vec<Operand>,
    pub places: Vec<Place>,
    pub scopes: Vec<Scope>,
    pub scatters: Vec<Scatter>,
    pub updates: Vec<Update>,
    /// For each instruction, the built-in that it calls, if that is pure and not protected.
    pub pure_builtins: Vec<Option<Builtin>>,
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

/// Byte offsets of the fields that machine code uses.
pub mod offsets {
    use super::{CallSite, Callee, Code, Header, Vm, Way, offset_of};

    macro_rules! offsets {
        ($($name:ident = $type:ident . $($field:ident).+;)*) => {
            $(pub const $name: i32 = offset_of!($type, $($field).+) as i32;)*
        };
    }

    offsets! {
        FRAME_THIS = Header.this;
        FRAME_PLAYER = Header.player;
        FRAME_CALLEE = Header.callee;
        FRAME_CODE = Header.code;
        FRAME_INSTRUCTION = Header.instruction;
        FRAME_ARGS = Header.args;
        FRAME_PROGRAMMER = Header.programmer;
        FRAME_CALLER = Header.caller;
        FRAME_EXTRA = Header.extra;
        FRAME_ARG_COUNT = Header.arg_count;
        FRAME_DEPTH = Header.depth;
        CALLEE_CODE = Callee.code_address;
        CALLEE_OWNER = Callee.owner;
        CALLEE_VERB_VARIABLE = Callee.verb_variable;
        CALLEE_PASSES_TO = Callee.passes_to;
        CALLEE_PASS_EPOCH = Callee.pass_epoch;
        CODE_ENTRY = Code.entry;
        SITE_EPOCH = CallSite.epoch;
        SITE_WAYS = CallSite.ways;
        WAY_CLASS = Way.class;
        WAY_CALLEE = Way.callee;
        VM_WORLD = Vm.world;
        VM_TICKS = Vm.ticks;
        VM_STRING_LENGTH_LIMIT = Vm.limits.string_length;
        VM_LIST_LENGTH_LIMIT = Vm.limits.list_length;
        VM_LIST_BYTES_LIMIT = Vm.limits.list_bytes;
        VM_CALL_EPOCH = Vm.calls.epoch;
        VM_UNREACHED_BRANCH = Vm.jit.unreached_branch;
        VM_UNREACHED_SIDE = Vm.jit.unreached_side;
        VM_UNCHECKED_DEPTH = Vm.unchecked_depth;
        VM_INLINING_DEPTH = Vm.inlining_depth;
    }

    pub const WAYS: i32 = crate::callee::WAYS as i32;
    pub const WAY_SIZE: i32 = size_of::<Way>() as i32;

    pub const FRAME_VARIABLES: i32 = crate::frame::VARIABLES_START as i32;

    // Machine code writes the depth and the thread mode together, as one little-endian word.
    const _: () =
        assert!(offset_of!(Header, unthreaded) == FRAME_DEPTH as usize + 2 && cfg!(target_endian = "little"));
}
