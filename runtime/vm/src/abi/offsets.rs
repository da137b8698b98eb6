//! Byte offsets of the fields that machine code uses.

use std::mem::offset_of;

use crate::exec::frame::Header;
use crate::exec::machine::Vm;
use crate::tier::{Callee, Code, Selector, TableEntry};

pub use crate::tier::NO_CLASS;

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
    CODE_ENTRY = Code.entry;
    SELECTOR_TABLE = Selector.table;
    SELECTOR_MASK = Selector.mask;
    ENTRY_CLASS = TableEntry.class;
    ENTRY_FOUND = TableEntry.found;
    VM_WORLD = Vm.world;
    VM_TICKS = Vm.ticks;
    VM_UNCHECKED_DEPTH = Vm.unchecked_depth;
}

/// Machine code writes the argument count, the depth and the two flags after it as one little-endian word.
pub const DEPTH_SHIFT: u32 = 32;
pub const HAS_COMPILED_CALLER: i64 = 1 << 56;

const _: () = {
    assert!(cfg!(target_endian = "little") && size_of::<TableEntry>() == 16);
    assert!(FRAME_DEPTH == FRAME_ARG_COUNT + 4);
    assert!(offset_of!(Header, unthreaded) == FRAME_ARG_COUNT as usize + 6);
    assert!(offset_of!(Header, has_compiled_caller) == FRAME_ARG_COUNT as usize + 7);
};
