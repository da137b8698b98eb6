//! What must be done to connections between tasks: closing the booted and the late, and announcing switches.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use stampede_value::ObjId;
use stampede_world::World;

use crate::admission::Hook;
use crate::connections::Connections;
use crate::frontend::ConnectionId;
use crate::messages::describe_player;
use crate::terminal::Terminal;

const DEFAULT_CONNECT_TIMEOUT: i64 = 300;
const SECOND: Duration = Duration::from_secs(1);

/// A `switch_player()` whose hooks have yet to run.
#[derive(Clone, Serialize, Deserialize)]
pub struct Switch {
    pub connection: ConnectionId,
    /// Who the connection was. None if it took over the new player's old connection.
    pub from: Option<ObjId>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Chores {
    /// Connections that have been booted, or whose player may have been recycled.
    pub under_review: VecDeque<ConnectionId>,
    pub switches: VecDeque<Switch>,
    pub awaiting_login: HashSet<ObjId>,
    #[serde(skip)]
    next_login_check: Option<Duration>,
}

#[derive(Clone, Copy)]
pub enum Dismissal {
    Booted,
    Recycled,
    TimedOut,
}

impl Connections {
    #[inline]
    pub fn has_chores(&self) -> bool {
        !self.chores.under_review.is_empty() || !self.chores.switches.is_empty()
    }

    pub fn take_under_review(&mut self) -> VecDeque<ConnectionId> {
        std::mem::take(&mut self.chores.under_review)
    }

    pub fn take_switches(&mut self) -> VecDeque<Switch> {
        std::mem::take(&mut self.chores.switches)
    }

    /// Closes the connection of a recycled player, or lets binary mode take effect. Returns true if it has
    /// been booted instead, and is to be [dismissed](Self::dismiss) after its hook.
    pub fn review(&mut self, world: &World, id: ConnectionId) -> bool {
        let Some((who, _, connection)) = self.identify(id) else { return false };
        if connection.logged_in_at.is_some() && !world.valid(who) {
            self.dismiss(world, id, Dismissal::Recycled);
        } else if connection.leaving {
            return true;
        } else if self.terminal(who).is_some_and(Terminal::wants_input) {
            self.release_partial_line(who);
        }
        false
    }

    /// `verb`, for whoever has the connection now.
    pub fn hook(&self, id: ConnectionId, verb: &'static str) -> Option<Hook> {
        self.identify(id).map(|(player, listener, _)| Hook { player, listener, verb })
    }

    /// Sends the connection off with a log line and one of the configurable messages.
    pub fn dismiss(&mut self, world: &World, id: ConnectionId, reason: Dismissal) {
        let (label, option, default) = match reason {
            Dismissal::Booted => ("DISCONNECTED", "boot_msg", "*** Disconnected ***"),
            Dismissal::Recycled => ("RECYCLED", "recycle_msg", "*** Recycled ***"),
            Dismissal::TimedOut => ("TIMEOUT", "timeout_msg", "*** Timed-out waiting for login. ***"),
        };
        if let Some((who, _, connection)) = self.identify(id) {
            tracing::info!("{label}: {} on {}", describe_player(world, who), connection.name(self.dialect));
            self.send_message(world, who, option, default);
            self.close(who);
        }
    }

    /// No login can be late before this.
    #[inline]
    pub fn next_login_check(&self) -> Option<Duration> {
        self.chores.next_login_check
    }

    /// Must follow every task, since it may have changed `connect_timeout`.
    #[inline]
    pub fn check_logins_soon(&mut self, now: Duration) {
        if !self.chores.awaiting_login.is_empty() {
            let next = &mut self.chores.next_login_check;
            *next = Some(next.unwrap_or(Duration::MAX).min(now + SECOND));
        }
    }

    /// The connections that have not logged in on time, the longest overdue first.
    pub fn late_logins(&mut self, world: &World, now: Duration) -> Vec<ConnectionId> {
        let deadlines = self.chores.awaiting_login.iter().filter_map(|&who| self.login_deadline(world, who));
        let (mut late, waiting): (Vec<_>, Vec<_>) = deadlines.partition(|&(deadline, _)| deadline <= now);
        self.chores.next_login_check = waiting.into_iter().map(|(deadline, _)| deadline).min();
        late.sort_unstable();
        late.into_iter().map(|(_, id)| id).collect()
    }

    fn login_deadline(&self, world: &World, who: ObjId) -> Option<(Duration, ConnectionId)> {
        let terminal = self.terminal(who)?;
        let connection = terminal.connection()?;
        let option = world.listener_option(terminal.listener, "connect_timeout");
        let seconds = option
            .map_or(Some(DEFAULT_CONNECT_TIMEOUT), |value| value.as_int())
            .filter(|&seconds| seconds > 0)?;
        let last_second = connection.last_activity.as_secs().saturating_add(seconds as u64 + 1);
        Some((Duration::from_secs(last_second), connection.id))
    }
}
