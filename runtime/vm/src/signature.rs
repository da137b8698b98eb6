//! The types that a built-in's arguments must have.

use stampede_value::{Type, Value};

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
