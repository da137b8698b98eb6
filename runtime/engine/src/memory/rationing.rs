//! Keeps the process from growing much further once it is over `max_server_memory`, while play goes on.
//!
//! All MOO code runs in turns, and every turn is measured and charged to an account: a command or a hook to
//! its player, and anything else to its [`Family`]. An account that passes its [`RATION`] loses its waiting
//! tasks and input, and gets no more turns. Many accounts could each take a ration, so once the process has
//! grown by the [`RESERVE`], everyone but wizards waits.
//!
//! A wizard must still be able to log in and clean up. So the accounts of wizards' commands, and of
//! connections that have not logged in, are never closed. They lose what is waiting, and start afresh.

use std::collections::BTreeSet;

use foldhash::HashMap;
use stampede_tasks::Tasks;
use stampede_value::{NOTHING, ObjId};
use stampede_world::World;

use super::shedding::Family;

/// What one turn, and one account, may add to a process that is over its limit.
pub(super) const RATION: u64 = 16 << 20;
const RESERVE: u64 = 4 * RATION;

pub(super) struct Rationing {
    /// The size of the process at which the reserve is used up.
    ceiling: u64,
    pub is_full: bool,
    /// The least that the process has been since it went over.
    pub low_mark: u64,
    pub charges: HashMap<Family, u64>,
    pub held_back: BTreeSet<ObjId>,
}

impl Rationing {
    pub fn begin(resident: u64, limit: u64) -> Self {
        tracing::error!(
            "LIMIT: the server is using {resident} bytes, over $server_options.max_server_memory ({limit}); \
             only wizards' tasks may fork or suspend"
        );
        Rationing {
            ceiling: resident + RESERVE,
            is_full: false,
            low_mark: resident,
            charges: HashMap::default(),
            held_back: BTreeSet::new(),
        }
    }

    pub fn review(&mut self, resident: u64, limit: u64, tasks: &mut Tasks) {
        self.low_mark = self.low_mark.min(resident);
        let was_full = std::mem::replace(&mut self.is_full, resident > self.ceiling);
        if !self.is_full {
            self.release_owners(tasks);
        } else if !was_full {
            tracing::error!(
                "LIMIT: the server is using {resident} bytes, far over $server_options.max_server_memory ({limit}); \
                 only logins and wizards' commands and tasks will run"
            );
        }
    }

    pub fn release_owners(&mut self, tasks: &mut Tasks) {
        for owner in std::mem::take(&mut self.held_back) {
            tasks.line_up(owner);
        }
    }

    pub fn is_holding_back(&self) -> bool {
        !self.held_back.is_empty()
    }
}

/// Whether it is a wizard, or a connection that may turn out to be one.
pub(super) fn may_clean_up(world: &World, who: ObjId) -> bool {
    who < NOTHING || world.is_wizard(who)
}

pub(super) fn is_never_closed(world: &World, account: &Family) -> bool {
    account.verb.is_none() && may_clean_up(world, account.owner)
}
