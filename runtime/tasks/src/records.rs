//! Waiting tasks in the classic form, as both old servers save them: source text, byte offsets and
//! operand stacks. They are plain data, and need no compiler to read or write.

use std::time::SystemTime;

use foldhash::HashMap;
use stampede_value::{Dialect, Error, ObjId, Str, Value};
pub use stampede_vm::classic::{Progress, StackEntry};

#[derive(Clone, Debug, PartialEq)]
pub struct TaskRecord {
    pub id: i64,
    /// None if it waits until it is resumed.
    pub due: Option<SystemTime>,
    pub body: TaskBody,
    /// What only Stampede knows about the task. A dump keeps it in the trailer.
    pub extras: Option<Value>,
}

impl TaskRecord {
    /// Whether the old server of this dialect could resume it.
    pub fn is_portable(&self, dialect: Dialect) -> bool {
        match &self.body {
            TaskBody::Fork(_) => true,
            TaskBody::Suspended { stack, .. } | TaskBody::Interrupted { stack, .. } => {
                stack.is_portable && stack.encoding == dialect
            }
        }
    }

    /// An interrupted task as the suspended one that a restart makes of it.
    pub fn into_resumable(self) -> Self {
        let TaskBody::Interrupted { stack, .. } = self.body else { return self };
        let body = TaskBody::Suspended { stack, value: Value::Err(Error::Intrpt) };
        Self { due: Some(SystemTime::UNIX_EPOCH), body, ..self }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum TaskBody {
    Fork(ForkRecord),
    /// `value` is what `suspend()` will return.
    Suspended {
        stack: StackRecord,
        value: Value,
    },
    /// It waited for input or for another thread, and will resume with E_INTRPT.
    Interrupted {
        stack: StackRecord,
        status: Str,
    },
}

/// The sections of a dump that hold tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaskKind {
    Fork,
    Suspended,
    Interrupted,
}

impl TaskBody {
    pub fn kind(&self) -> TaskKind {
        match self {
            Self::Fork(_) => TaskKind::Fork,
            Self::Suspended { .. } => TaskKind::Suspended,
            Self::Interrupted { .. } => TaskKind::Interrupted,
        }
    }
}

/// Which verb is running, and for whom.
#[derive(Clone, Debug, PartialEq)]
pub struct ActivationRecord {
    pub this: Value,
    /// The object on which the verb was looked up: `this`, its class or its prototype, or `#-1`.
    pub receiver: ObjId,
    pub definer: Value,
    pub player: ObjId,
    pub programmer: ObjId,
    pub debug: bool,
    pub threaded: bool,
    /// The name it was called by.
    pub verb: Str,
    /// All the verb's names.
    pub verb_names: Str,
}

/// A fork that has not started.
#[derive(Clone, Debug, PartialEq)]
pub struct ForkRecord {
    pub activation: ActivationRecord,
    pub variables: Vec<(Str, Value)>,
    /// The fork's body alone. Each line ends with a newline.
    pub source: Str,
    /// The format whose keywords and predefined variables the source has.
    pub language_version: u32,
    pub first_line: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StackRecord {
    /// The server whose bytecode the offsets count in.
    pub encoding: Dialect,
    /// False if no old server could resume it. A dump then keeps the task in its trailer.
    pub is_portable: bool,
    /// None in formats that have no task-local value.
    pub local: Option<Value>,
    /// The fork whose body the first frame is running, or None for the verb's main code.
    pub root_fork: Option<u32>,
    /// A field that the old servers save and never use.
    pub function_id: i64,
    pub max_depth: u32,
    /// The outermost first. There is at least one.
    pub frames: Vec<FrameRecord>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FrameRecord {
    pub activation: ActivationRecord,
    pub language_version: u32,
    /// The whole verb. Each line ends with a newline.
    pub source: Str,
    pub variables: Vec<(Str, Value)>,
    pub progress: Progress,
    /// The built-in that called this frame, and goes on when it returns.
    pub builtin: Option<BuiltinRecord>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BuiltinRecord {
    /// Where the built-in goes on, as the old servers number its steps. Never 0.
    pub step: u32,
    /// How many `call_function()`s it was called through.
    pub indirections: usize,
    pub name: Str,
    /// What, where and position for `move`; the object for `create`, `recreate` and `recycle`.
    /// Fields that are missing count as 0.
    pub state: Vec<i64>,
}

/// A player that was connected when the dump was made, and the listener it came by.
pub type ConnectionRecord = (ObjId, ObjId);

/// An object or a task, as the holder of values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Holder {
    Object(ObjId),
    Task(i64),
}

/// ToastStunt saves an error code as a whole word, with whatever was in its upper half, and keeps that
/// when it loads. These are such words, each under its holder and its place among the holder's error
/// codes, so that a dump goes back exactly as it came.
pub type ErrorWords = HashMap<(Holder, usize), i64>;

/// All that a dump holds besides the world.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Waiting {
    pub tasks: Vec<TaskRecord>,
    pub connections: Vec<ConnectionRecord>,
    pub error_words: ErrorWords,
}

impl Waiting {
    pub fn of_kind(&self, kind: TaskKind) -> impl Iterator<Item = &TaskRecord> {
        self.tasks.iter().filter(move |task| task.body.kind() == kind)
    }
}
