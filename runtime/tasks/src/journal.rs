//! Records which waiting tasks the store has yet to hear of. One that comes and goes in between costs two tests
//! and leaves no trace, so the record never outgrows the number of tasks.

use crate::task::TaskId;
use crate::wheel::TimerKey;

#[derive(Default)]
pub struct Journal {
    /// Saved tasks that have changed or gone. They are taken first, since such a task may also be in a filled slot.
    outdated: Vec<TaskId>,
    /// The slots whose task, if they still have one, is not saved.
    filled: Vec<TimerKey>,
    is_filled: Vec<bool>,
}

impl Journal {
    #[inline]
    pub fn note_filled(&mut self, key: TimerKey) {
        let index = key as usize;
        if self.is_filled.len() <= index {
            self.is_filled.resize(index + 1, false);
        }
        if !std::mem::replace(&mut self.is_filled[index], true) {
            self.filled.push(key);
        }
    }

    #[inline]
    pub fn note_outdated(&mut self, id: TaskId, key: TimerKey) {
        if self.is_filled.get(key as usize) != Some(&true) {
            self.outdated.push(id);
        }
    }

    pub fn backlog(&self) -> usize {
        self.outdated.len() + self.filled.len()
    }

    pub fn take_outdated(&mut self) -> Option<TaskId> {
        self.outdated.pop()
    }

    pub fn take_filled(&mut self) -> Option<TimerKey> {
        self.filled.pop().inspect(|&key| self.is_filled[key as usize] = false)
    }
}

/// What the store must do about a task.
pub enum TaskChange {
    Forget(TaskId),
    /// `arrival` orders the tasks that have equal times.
    Write {
        id: TaskId,
        arrival: u64,
    },
}
