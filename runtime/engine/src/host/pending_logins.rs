//! The calls of `do_login_command` that wait in a built-in which only suspends because of a server option.
//!
//! The old servers ignore the result of one that has suspended, so cores are written not to. These calls must
//! therefore go on as if they had not: their result counts, and their connection's next line waits for it.

use std::ops::RangeInclusive;

use foldhash::{HashMap, HashSet};
use stampede_tasks::TaskId;
use stampede_value::ObjId;

pub(crate) struct PendingLogin {
    pub who: ObjId,
    /// The objects that its turns have made. Other tasks make some in between.
    pub made: Vec<RangeInclusive<ObjId>>,
}

#[derive(Default)]
pub(crate) struct PendingLogins {
    by_task: HashMap<TaskId, PendingLogin>,
    connections: HashSet<ObjId>,
}

impl PendingLogins {
    pub fn add(&mut self, task: TaskId, login: PendingLogin) {
        self.connections.insert(login.who);
        self.by_task.insert(task, login);
    }

    pub fn remove(&mut self, task: TaskId) -> Option<PendingLogin> {
        let login = self.by_task.remove(&task)?;
        self.connections.remove(&login.who);
        Some(login)
    }

    pub fn connection_of(&self, task: TaskId) -> Option<ObjId> {
        self.by_task.get(&task).map(|login| login.who)
    }

    #[inline]
    pub fn holds_input_of(&self, who: ObjId) -> bool {
        who < 0 && self.connections.contains(&who)
    }
}
