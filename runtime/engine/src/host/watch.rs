//! The task whose end the operator is waiting for.

use stampede_tasks::TaskId;
use stampede_value::{Str, Value};

/// How a program that the operator started has fared.
#[derive(Debug, PartialEq)]
pub enum Ending {
    Returned(Value),
    /// With its traceback, which is empty if it was killed.
    Failed(Vec<Str>),
    /// It is waiting. [`Engine::take_ending`](crate::Engine::take_ending) will have the answer.
    Suspended,
}

#[derive(Default)]
pub(crate) struct Watch {
    task: TaskId,
    ending: Option<Ending>,
}

impl Watch {
    pub(crate) fn on(task: TaskId) -> Self {
        Self { task, ending: None }
    }

    #[inline]
    pub(crate) fn is_on(&self, task: TaskId) -> bool {
        task == self.task
    }

    pub(crate) fn take_ending(&mut self) -> Option<Ending> {
        self.ending.take()
    }

    pub(crate) fn note_end(&mut self, task: TaskId, ending: impl FnOnce() -> Ending) {
        if task == self.task {
            *self = Watch { task: 0, ending: Some(ending()) };
        }
    }
}
