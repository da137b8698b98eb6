//! The correspondence between lowered code and classic code, by which waiting frames are saved and restored.

use foldhash::HashMap;
use stampede_lang::classic::Offsets;
use stampede_value::Str;

use super::waits::{WaitPoint, WaitPoints};

/// How a verb's lowered code and its classic code correspond.
pub(crate) struct Translation {
    pub source: Str,
    /// An old server turns a call of a built-in that it lacks into `call_function()`, which moves every offset.
    pub has_classic_offsets: bool,
    /// The fork bodies by number, and last the verb's own code.
    pub vectors: Vec<VectorMap>,
}

pub(crate) struct VectorMap {
    pub waits: WaitPoints,
    pub offsets: Offsets,
    /// By the offset that a frame which waits there saves.
    pub by_pc: HashMap<u32, WaitPoint>,
}
