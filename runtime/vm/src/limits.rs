//! The size limits from `$server_options`.

use std::cell::Cell;
use std::time::{Duration, Instant};

use stampede_value::{Error, Value};
use stampede_world::World;

/// Programs can pass a limit faster than anyone could read about it.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Limits {
    pub string_length: usize,
    pub(crate) list_length: usize,
    /// Compared with [`Value::bytes`].
    pub list_bytes: usize,
    pub map_bytes: usize,
    /// Passing a limit raises E_QUOTA. Otherwise the task is aborted as out of seconds.
    pub(crate) catchable: bool,
    /// Tracebacks carry each frame's variables.
    pub(crate) include_variables: bool,
    /// The option and the size of the limit that was last passed.
    passed: Cell<(&'static str, usize)>,
    is_report_postponed: Cell<bool>,
    reported_at: Cell<Option<Instant>>,
}

impl Limits {
    /// No option raises a limit above this many bytes.
    pub(crate) const CEILING: usize = 1 << 30;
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
            passed: Cell::default(),
            is_report_postponed: Cell::default(),
            reported_at: Cell::default(),
        }
    }

    /// For a limit that ends the task while no frame can be named for it.
    pub(crate) fn postpone_report(&self) {
        self.is_report_postponed.set(true);
    }

    #[inline]
    fn require(&self, size: usize, option: &'static str, limit: usize) -> Result<(), Error> {
        if size <= limit { Ok(()) } else { Err(self.refuse(option, limit)) }
    }

    #[cold]
    fn refuse(&self, option: &'static str, limit: usize) -> Error {
        self.passed.set((option, limit));
        Error::Quota
    }

    pub(crate) fn take_postponed_report(&self) -> bool {
        self.is_report_postponed.take()
    }

    /// The limit that was last passed, unless one was reported only a moment ago.
    pub(crate) fn take_report(&self) -> Option<(&'static str, usize)> {
        let is_due = self.reported_at.get().is_none_or(|then| then.elapsed() >= REPORT_INTERVAL);
        is_due.then(|| {
            self.reported_at.set(Some(Instant::now()));
            self.passed.get()
        })
    }

    #[inline]
    pub fn check_string(&self, length: usize) -> Result<(), Error> {
        self.require(length, "max_string_concat", self.string_length)
    }

    /// `item_bytes` is the sum of the items' [`Value::bytes`].
    #[inline]
    pub fn check_list(&self, length: usize, item_bytes: usize) -> Result<(), Error> {
        self.require(length, "max_list_concat", self.list_length)?;
        self.require(item_bytes + Self::LIST_OVERHEAD, "max_list_value_bytes", self.list_bytes)
    }

    /// The old servers pass a built-in's arguments as a list, so a collection just under the limit is already too
    /// big to hand to one. The built-ins that change collections ask this, since there programs can tell.
    #[inline]
    pub fn check_arguments(&self, bytes: usize) -> Result<(), Error> {
        self.check_list(0, bytes)
    }

    #[inline]
    pub(crate) fn check_map(&self, bytes: usize) -> Result<(), Error> {
        self.require(bytes, "max_map_value_bytes", self.map_bytes)
    }

    /// The old servers check only when a list grows past its first item. So `{x}` is allowed for any `x` that
    /// could be built, but not without end.
    #[inline]
    pub(crate) fn check_first_item(&self, item_bytes: usize) -> Result<(), Error> {
        if item_bytes <= Self::UNCHECKED_LIST_BYTES {
            return Ok(());
        }
        let largest = self.list_bytes.max(self.map_bytes).max(self.string_length) + (1 << 20);
        self.require(item_bytes, "max_list_value_bytes", largest.max(Self::UNCHECKED_LIST_BYTES))
    }

    pub fn check(&self, value: &Value) -> Result<(), Error> {
        match value {
            Value::Str(text) => self.check_string(text.len()),
            Value::List(list) => self.check_list(list.len(), list.item_bytes()),
            Value::Map(_) => self.check_map(value.bytes()),
            _ => Ok(()),
        }
    }
}
