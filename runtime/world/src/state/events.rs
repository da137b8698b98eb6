//! What was done to objects and verbs, when and by whom, until the store puts it in the history.

use std::cell::RefCell;
use std::collections::VecDeque;

use stampede_value::{ObjId, Str};

use crate::state::verb::Verb;

/// Changes to verbs keep their programs alive, so fewer of them may wait. Later events are dropped.
const MOST_WITH_VERBS: usize = 200_000;
const MOST_WAITING: usize = 4_000_000;

/// Who is changing the world.
#[derive(Clone, Copy, Debug, Default)]
pub struct Author {
    /// None for the operator.
    pub player: Option<ObjId>,
    /// In microseconds.
    pub time: u64,
}

pub struct Event {
    pub object: ObjId,
    pub author: Author,
    pub action: Action,
}

pub enum Action {
    Created,
    Recycled {
        name: Str,
    },
    RenumberedTo(ObjId),
    RenumberedFrom(ObjId),
    Verb(Box<VerbChange>),
    /// `member` is empty for the whole object, and otherwise starts with `:` or `.`. `time` is the one gone back to.
    Restored {
        member: Str,
        time: u64,
    },
}

/// One of the two is None if the verb was added or deleted.
pub struct VerbChange {
    pub before: Option<Verb>,
    pub after: Option<Verb>,
}

#[derive(Default)]
pub struct EventLog {
    pub is_enabled: bool,
    pub author: Author,
    queue: RefCell<VecDeque<Event>>,
}

impl EventLog {
    pub fn record(&self, object: ObjId, action: impl FnOnce() -> Action) {
        if !self.is_enabled {
            return;
        }
        let action = action();
        let most = if matches!(action, Action::Verb(_)) { MOST_WITH_VERBS } else { MOST_WAITING };
        let mut queue = self.queue.borrow_mut();
        if queue.len() < most {
            queue.push_back(Event { object, author: self.author, action });
        }
    }

    pub fn backlog(&self) -> usize {
        self.queue.borrow().len()
    }

    /// The oldest event.
    pub fn take(&self) -> Option<Event> {
        const KEPT_PLACES: usize = 1024;
        let mut queue = self.queue.borrow_mut();
        if queue.is_empty() {
            queue.shrink_to(KEPT_PLACES);
        }
        queue.pop_front()
    }
}
