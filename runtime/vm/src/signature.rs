//! What the VM knows of a built-in without calling it.

use stampede_value::{Type, Value};

/// How much a built-in can see and change. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reach {
    /// It may read the world, use the host and ask who the programmer is. It needs no frame.
    Frameless,
    /// It may also look at the frames' headers and the ticks left.
    Frames,
    /// It may also change the world, call verbs and suspend.
    World,
    /// It may also change the header of its caller's frame.
    Header,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArgType {
    Any,
    Number,
    Only(Type),
}

impl ArgType {
    /// As `function_info()` shows it.
    pub fn code(self) -> i64 {
        match self {
            ArgType::Any => -1,
            ArgType::Number => -2,
            ArgType::Only(only) => only.code(),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            ArgType::Any => "any type",
            ArgType::Number => "number",
            ArgType::Only(only) => only.name(),
        }
    }

    #[inline(always)]
    pub(crate) fn accepts(self, value: &Value) -> bool {
        match self {
            ArgType::Any => true,
            ArgType::Number => matches!(value, Value::Int(_) | Value::Float(_)),
            ArgType::Only(only) => value.tag() & 15 == only as u64,
        }
    }
}
