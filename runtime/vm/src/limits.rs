//! The size limits from `$server_options`.

use stampede_value::{Error, Value};
use stampede_world::World;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub string_length: usize,
    pub list_length: usize,
    /// Compared with [`Value::bytes`].
    pub list_bytes: usize,
    pub map_bytes: usize,
    /// Passing a limit raises E_QUOTA. Otherwise the task is aborted as out of seconds.
    pub catchable: bool,
    /// Tracebacks carry each frame's variables.
    pub include_variables: bool,
}

impl Limits {
    /// No option raises a limit above this many bytes.
    pub const CEILING: usize = 1 << 30;
    /// For lists that the old servers do not limit by size. It bounds their depth, and so the stack that walking
    /// one takes.
    const UNCHECKED_LIST_BYTES: usize = 256 << 20;
    /// What a list counts besides its items.
    pub const LIST_OVERHEAD: usize = 32;

    pub(crate) fn load(world: &World) -> Limits {
        let dialect = world.dialect();
        let size = |name: &str, default: usize, least: usize| match world.server_option(name) {
            Some(Value::Int(..=0)) => Self::CEILING,
            Some(Value::Int(size)) => (size as usize).clamp(least, Self::CEILING),
            _ => default,
        };
        let flag = |name: &str| world.server_option(name).is_some_and(|value| value.is_true());
        let by_bytes = dialect.limits_lists_by_bytes();
        Limits {
            string_length: size(
                "max_string_concat",
                dialect.pick(33_554_423, 64_537_861),
                dialect.pick(1015, 1021),
            ),
            list_length: if by_bytes { Self::CEILING } else { size("max_list_concat", 4_194_302, 1022) },
            list_bytes: if by_bytes {
                size("max_list_value_bytes", 64_537_861, 1021)
            } else {
                size("max_list_value_bytes", Self::UNCHECKED_LIST_BYTES, Self::UNCHECKED_LIST_BYTES)
            },
            map_bytes: size("max_map_value_bytes", 64_537_861, 1021),
            catchable: flag("max_concat_catchable"),
            include_variables: dialect.details_errors() && flag("include_rt_vars"),
        }
    }

    #[inline]
    pub fn check_string(&self, length: usize) -> Result<(), Error> {
        if length <= self.string_length { Ok(()) } else { Err(Error::Quota) }
    }

    /// `item_bytes` is the sum of the items' [`Value::bytes`].
    #[inline]
    pub fn check_list(&self, length: usize, item_bytes: usize) -> Result<(), Error> {
        if length <= self.list_length && item_bytes + Self::LIST_OVERHEAD <= self.list_bytes {
            Ok(())
        } else {
            Err(Error::Quota)
        }
    }

    /// The old servers check only when a list grows past its first item. So `{x}` is allowed for any `x` that
    /// could be built, but not without end.
    #[inline]
    pub(crate) fn check_first_item(&self, item_bytes: usize) -> Result<(), Error> {
        let largest = || self.list_bytes.max(self.map_bytes).max(self.string_length) + (1 << 20);
        if item_bytes <= Self::UNCHECKED_LIST_BYTES || item_bytes <= largest() {
            Ok(())
        } else {
            Err(Error::Quota)
        }
    }

    pub fn check(&self, value: &Value) -> Result<(), Error> {
        match value {
            Value::Str(text) => self.check_string(text.len()),
            Value::List(list) => self.check_list(list.len(), list.item_bytes()),
            Value::Map(_) if value.bytes() > self.map_bytes => Err(Error::Quota),
            _ => Ok(()),
        }
    }
}
