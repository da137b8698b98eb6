//! Records which waiting tasks changed between two saves. One that comes and goes in between costs
//! two tests and leaves no trace, so the record never outgrows the number of tasks.

use crate::task::TaskId;
use crate::wheel::TimerKey;

pub struct Journal {
    /// Tasks with a later serial number have not been saved.
    pub saved_serial: u64,
    /// Saved tasks that have changed or gone.
    pub outdated: Vec<TaskId>,
    /// The slots that have been filled.
    filled: Vec<TimerKey>,
    is_filled: Vec<bool>,
}

impl Journal {
    pub fn after(saved_serial: u64) -> Self {
        Self { saved_serial, outdated: Vec::new(), filled: Vec::new(), is_filled: Vec::new() }
    }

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
    pub fn note_outdated(&mut self, id: TaskId, serial: u64) {
        if serial <= self.saved_serial && self.outdated.last() != Some(&id) {
            self.outdated.push(id);
        }
    }

    pub fn take_filled(&mut self) -> Vec<TimerKey> {
        self.filled.iter().for_each(|&key| self.is_filled[key as usize] = false);
        std::mem::take(&mut self.filled)
    }
}
