//! Verb calls that run as tasks of their own: `after()`, `after_idle()` and `spawn()`.
//!
//! Such a task is the same as `fork (n) object:verb(@args); endfork` in the verb that asked for it: its
//! first frame stands for that verb and makes the call. Starting with the called verb instead would show it
//! an empty `callers()`, which is how cores recognise a call from the server itself.

use stampede_value::{List, Str, Value};

use crate::position::Position;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallKind {
    Timer,
    Idle,
    Spawn,
}

impl CallKind {
    pub fn name(self) -> &'static str {
        match self {
            CallKind::Timer => "timer",
            CallKind::Idle => "idle",
            CallKind::Spawn => "spawn",
        }
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        [Self::Timer, Self::Idle, Self::Spawn].into_iter().find(|kind| kind.name().as_bytes() == name)
    }
}

/// What to call, and how.
pub struct Call {
    pub object: Value,
    pub verb: Str,
    pub args: List,
    pub kind: CallKind,
    /// None means `$server_options.max_stack_depth`.
    pub max_depth: Option<u32>,
    pub time_sliced: bool,
}

pub struct PendingCall {
    pub call: Call,
    /// The verb that asked for it, as it was then.
    pub origin: Position,
}

impl Call {
    /// The first frame's program. A dump holds it as an ordinary fork, which the old servers can run.
    pub const SOURCE: &str = "args[1]:(args[2])(@args[3]);\n";

    /// With no `args`, any will do.
    pub(crate) fn is_to(&self, object: &Value, verb: &Str, args: Option<&List>) -> bool {
        self.object.equals(object, false)
            && self.verb.eq_ignore_case(verb)
            && args.is_none_or(|args| args.equals(&self.args, false))
    }

    /// `{object, verb, args}`: the first frame's `args`.
    pub fn target(&self) -> List {
        List::from([self.object.clone(), self.verb.clone().into(), self.args.clone().into()])
    }
}
