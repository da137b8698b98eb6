//! The whole interface between the VM and a JIT: what to compile, how machine code is called and returns,
//! where things are in memory, and the functions that it may call.

use std::mem::offset_of;
use std::panic::{AssertUnwindSafe, catch_unwind};

use stampede_value::{ObjId, Value};
use stampede_world::PropSite;

use crate::callee::CallSite;
use crate::code::{Code, Place, Scatter, Scope};
pub use crate::frame::Frame;
use crate::frame::Header;
use crate::instruction::{Instruction, Operand, TypeSet};
use crate::machine::Halt;
pub use crate::ops::operation_function;
use crate::{Callee, Vm};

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
    EntryTypes "entry_types" "A variable had a new type on entering a loop."
    Type "type" "An operand had a new type."
    Unreached "unreached" "This path had never run."
    Bounds "bounds" "An index or an argument count was out of range."
    Arithmetic "arithmetic" "A division by zero, a float overflow or an extreme integer."
    SlowPath "slow_path" "An operation needed more than its inline code does, for the first time here."
    Error "error" "An operation failed, or a handler took over, for the first time here."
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

    #[inline(always)]
    pub fn status(self) -> Status {
        // SAFETY: the low byte is only ever written from a `Status`.
        unsafe { std::mem::transmute::<u8, Status>(self.code as u8) }
    }

    pub(crate) fn side_exit(self) -> Option<(ExitReason, usize)> {
        let reason = usize::from((self.code >> 8) as u8).checked_sub(1)?;
        Some((ExitReason::ALL[reason], (self.code >> 16) as usize))
    }
}

/// Runs a frame from an entry point, given the ticks left.
pub type NativeFn = unsafe extern "C" fn(&mut Vm, Frame, i64) -> Exit;

/// Runs one instruction whose ticks have been charged.
pub type OperationFn = extern "C" fn(&mut Vm, Frame, i64, &Instruction) -> Exit;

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

pub trait Compiler {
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
    pub property_sites: Vec<usize>,
    pub call_sites: Vec<usize>,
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

/// Byte offsets of the fields that machine code uses.
pub mod offsets {
    use super::{Callee, Code, Header, Vm, offset_of};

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
        VM_CALL_EPOCH = Vm.calls.epoch;
        VM_UNREACHED_BRANCH = Vm.jit.unreached_branch;
        VM_UNREACHED_SIDE = Vm.jit.unreached_side;
        VM_UNCHECKED_DEPTH = Vm.unchecked_depth;
    }

    pub const FRAME_VARIABLES: i32 = crate::frame::VARIABLES_START as i32;

    // Machine code writes the depth and the thread mode together, as one little-endian word.
    const _: () =
        assert!(offset_of!(Header, unthreaded) == FRAME_DEPTH as usize + 2 && cfg!(target_endian = "little"));
}

/// Functions for machine code. Unless it says otherwise, none runs MOO code, fails or touches a frame.
pub mod helpers {
    use std::mem::ManuallyDrop;

    use super::{CallSite, Callee, Exit, Frame, ObjId, PropSite, Status, Value, Vm, guarded};

    /// A value that machine code holds in two registers, and lends.
    #[derive(Clone, Copy)]
    #[repr(C)]
    pub struct Parts(u64, *const u8);

    impl Parts {
        #[inline(always)]
        fn value(self) -> ManuallyDrop<Value> {
            // SAFETY: only machine code makes these, from the two words of a live value.
            unsafe { std::mem::transmute(self) }
        }
    }

    pub extern "C" fn is_true(value: Parts) -> u64 {
        value.value().is_true().into()
    }

    pub extern "C" fn are_equal(a: Parts, b: Parts) -> u64 {
        a.value().equals(&b.value(), false).into()
    }

    /// `wanted in list`, for a `list` that is known to be one.
    pub extern "C" fn position(wanted: Parts, list: Parts) -> usize {
        list.value().as_list().and_then(|list| list.position(&wanted.value(), false)).map_or(0, |at| at + 1)
    }

    /// `list = {@list, item}`. Gives 0, having changed nothing, if that would be an error.
    pub extern "C" fn append_item(vm: &Vm, list: &mut Value, item: Parts) -> u64 {
        let (Value::List(list), item) = (list, item.value()) else { return 0 };
        let fits = vm.limits.check_list(list.len() + 1, list.item_bytes() + item.bytes()).is_ok();
        if fits {
            list.push(Value::clone(&item));
        }
        fits.into()
    }

    /// `text = text + more`. Gives 0, having changed nothing, if that would be an error.
    pub extern "C" fn append_text(vm: &Vm, text: &mut Value, more: Parts) -> u64 {
        let more = more.value();
        let (Value::Str(text), Value::Str(more)) = (text, &*more) else { return 0 };
        let fits = vm.limits.check_string(text.len() + more.len()).is_ok();
        if fits {
            // The clone keeps it from moving, should both be one string.
            text.push(&more.clone());
        }
        fits.into()
    }

    pub extern "C" fn is_valid(vm: &Vm, id: ObjId) -> u64 {
        vm.world.valid(id).into()
    }

    pub extern "C" fn peek_property<'a>(
        vm: &'a Vm,
        id: ObjId,
        site: &PropSite,
        programmer: ObjId,
    ) -> Option<&'a Value> {
        vm.world.peek_property(id, site, programmer)
    }

    pub extern "C" fn property_slot<'a>(
        vm: &'a mut Vm,
        id: ObjId,
        site: &PropSite,
        programmer: ObjId,
    ) -> Option<&'a mut Value> {
        vm.world.property_slot(id, site, programmer)
    }

    pub extern "C" fn cached_callee<'a>(vm: &Vm, id: ObjId, site: &'a CallSite) -> Option<&'a Callee> {
        site.find(vm.calls.epoch, vm.world.verb_class(id)?)
    }

    /// Releases the frame's registers between two offsets.
    pub extern "C" fn release(frame: Frame, from: usize, to: usize) {
        frame.release(from, to);
    }

    /// Sees a call through when the callee's machine code did not simply return. It runs MOO code, and
    /// gives the status of the calling instruction.
    pub extern "C" fn finish_call(vm: &mut Vm, frame: Frame, ticks: i64, callee: Frame, code: u64) -> Exit {
        guarded(vm, ticks, |vm| {
            let status = match vm.settle(callee, Exit { code, ticks }) {
                Status::Jump => vm.interpret(callee),
                finished => finished,
            };
            vm.after_call(frame, callee, status)
        })
    }
}
