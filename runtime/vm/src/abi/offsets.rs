//! Byte offsets of the fields that machine code uses.

use std::mem::offset_of;

use crate::exec::frame::Header;
use crate::exec::machine::Vm;
use crate::tier::{CallSite, Callee, Code, Way};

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

pub const WAYS: i32 = crate::tier::WAYS as i32;
pub const WAY_SIZE: i32 = size_of::<Way>() as i32;

pub const FRAME_VARIABLES: i32 = crate::bytecode::VARIABLES_START as i32;

// Machine code writes the depth and the thread mode together, as one little-endian word.
const _: () =
    assert!(offset_of!(Header, unthreaded) == FRAME_DEPTH as usize + 2 && cfg!(target_endian = "little"));
