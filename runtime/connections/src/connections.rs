//! Every terminal and listener, and the output to them.

use std::cell::OnceCell;
use std::time::Duration;

use foldhash::HashMap;
use stampede_value::{Dialect, List, ObjId, Value};
use stampede_world::World;

use crate::chores::Chores;
use crate::connection::Connection;
use crate::frontend::{ConnectionId, Frontend, TaskId, WhenFull};
use crate::listeners::Listener;
use crate::messages::message_lines;
use crate::terminal::Terminal;

const LINE_END: &[u8] = b"\r\n";

const DEFAULT_MAX_QUEUED_OUTPUT: i64 = 64 << 10;
const LEAST_MAX_QUEUED_OUTPUT: i64 = 2048;

/// Something that has happened here, and that the tasks' side must follow.
pub enum Notice {
    /// There is input for this player, or a terminal to be dropped.
    WantsTurn(ObjId),
    /// The terminal that this task was reading has gone.
    ReaderCutOff(TaskId),
    /// The terminal that this task is reading now belongs to that player.
    ReaderMoved(TaskId, ObjId),
}

/// Its methods take the time as `now`, on a steady clock that is set from the wall clock.
pub struct Connections {
    pub frontend: Box<dyn Frontend>,
    pub(crate) dialect: Dialect,
    pub(crate) max_queued_output: usize,
    pub(crate) listeners: Vec<Listener>,
    pub(crate) terminals: HashMap<ObjId, Box<Terminal>>,
    /// Whose terminal each connection belongs to.
    pub(crate) names: HashMap<ConnectionId, ObjId>,
    /// `connected_players()`, without and with those who have not logged in.
    rosters: [OnceCell<List>; 2],
    pub(crate) chores: Chores,
    pub(crate) last_serial: u64,
    pub(crate) lines_taken: u64,
    pub(crate) notices: Vec<Notice>,
}

impl Connections {
    pub fn new(frontend: Box<dyn Frontend>, dialect: Dialect) -> Self {
        Self {
            frontend,
            dialect,
            max_queued_output: DEFAULT_MAX_QUEUED_OUTPUT as usize,
            listeners: Vec::new(),
            terminals: HashMap::default(),
            names: HashMap::default(),
            rosters: Default::default(),
            chores: Chores::default(),
            last_serial: 0,
            lines_taken: 0,
            notices: Vec::new(),
        }
    }

    pub fn load_options(&mut self, world: &World) {
        let limit = match self.dialect.has_max_queued_output_option() {
            true => world.integer_option("max_queued_output", DEFAULT_MAX_QUEUED_OUTPUT),
            false => DEFAULT_MAX_QUEUED_OUTPUT,
        };
        self.max_queued_output = if limit > 0 { limit.max(LEAST_MAX_QUEUED_OUTPUT) as usize } else { 0 };
    }

    #[inline]
    pub fn has_notices(&self) -> bool {
        !self.notices.is_empty()
    }

    /// Oldest first.
    pub fn take_notices(&mut self) -> impl Iterator<Item = Notice> {
        self.notices.drain(..)
    }

    /// How many lines of input have been run as commands, logins or answers to `read()`.
    pub fn lines_taken(&self) -> u64 {
        self.lines_taken
    }

    /// Everyone who has a terminal, in no particular order.
    pub fn owners(&self) -> impl Iterator<Item = ObjId> {
        self.terminals.keys().copied()
    }

    /// Who has the connection now.
    pub fn owner_of(&self, id: ConnectionId) -> Option<ObjId> {
        self.names.get(&id).copied()
    }

    /// The player and listener of each connection, the newest first.
    pub fn players_and_listeners(&self) -> Vec<(ObjId, ObjId)> {
        self.connections().into_iter().map(|(who, _)| (who, self.terminals[&who].listener)).collect()
    }

    pub fn terminal(&self, who: ObjId) -> Option<&Terminal> {
        self.terminals.get(&who).map(Box::as_ref)
    }

    /// The connection, unless it has been booted.
    pub fn connection(&self, who: ObjId) -> Option<&Connection> {
        self.terminal(who)?.connection.as_ref().filter(|connection| !connection.leaving)
    }

    pub(crate) fn connection_mut(&mut self, who: ObjId) -> Option<&mut Connection> {
        self.terminals.get_mut(&who)?.connection.as_mut()
    }

    /// Everyone with a connection, the newest first.
    fn connections(&self) -> Vec<(ObjId, &Connection)> {
        let terminals = self.terminals.iter();
        let mut connections: Vec<_> =
            terminals.filter_map(|(&who, terminal)| Some((who, terminal.connection.as_ref()?))).collect();
        connections.sort_unstable_by_key(|(_, connection)| std::cmp::Reverse(connection.serial));
        connections
    }

    /// Cores ask for this in everyday commands, so the list is kept until somebody comes or goes.
    pub fn connected_players(&self, before_login_too: bool) -> List {
        let listed = |connection: &Connection| {
            !connection.leaving && (before_login_too || connection.logged_in_at.is_some())
        };
        let build = || {
            self.connections()
                .into_iter()
                .filter(|entry| listed(entry.1))
                .map(|(who, _)| Value::Obj(who))
                .collect()
        };
        self.rosters[usize::from(before_login_too)].get_or_init(build).clone()
    }

    pub(crate) fn forget_rosters(&mut self) {
        self.rosters = Default::default();
    }

    pub fn connected_seconds(&self, who: ObjId, now: Duration) -> Option<i64> {
        Some(whole_seconds_between(self.connection(who)?.logged_in_at?, now))
    }

    pub fn idle_seconds(&self, who: ObjId, now: Duration) -> Option<i64> {
        Some(whole_seconds_between(self.connection(who)?.last_activity, now))
    }

    /// Sends a line of the server's own, such as one of a traceback.
    pub fn notify(&mut self, who: ObjId, line: &[u8]) {
        self.send(who, line, true, WhenFull::DropOldest);
    }

    /// Returns false if there was no room and `when_full` says to refuse.
    pub fn send(&mut self, who: ObjId, text: &[u8], ends_line: bool, when_full: WhenFull) -> bool {
        let Some(&Connection { id, .. }) = self.connection(who) else {
            self.frontend.unheard(who, text);
            return true;
        };
        self.frontend.send(
            id,
            text,
            if ends_line { LINE_END } else { b"" },
            self.max_queued_output,
            when_full,
        )
    }

    /// Sends one of the messages that `$server_options` can replace, even to a booted connection.
    pub(crate) fn send_message(&mut self, world: &World, who: ObjId, option: &str, default: &str) {
        let Some(Terminal { connection: Some(connection), listener, .. }) = self.terminal(who) else {
            return;
        };
        if connection.prints_messages {
            let id = connection.id;
            for line in message_lines(world, *listener, option, &[default]) {
                self.frontend.send(id, &line, LINE_END, self.max_queued_output, WhenFull::DropOldest);
            }
        }
    }

    pub fn broadcast(&mut self, line: &[u8]) {
        for &id in self.names.keys() {
            self.frontend.send(id, line, LINE_END, self.max_queued_output, WhenFull::DropOldest);
        }
    }

    pub fn max_queued_output(&self) -> usize {
        self.max_queued_output
    }

    /// Hides the connection from MOO code at once, and closes it when the running task stops.
    pub fn boot(&mut self, who: ObjId) {
        if let Some(connection) = self.connection_mut(who) {
            connection.leaving = true;
            self.forget_rosters();
            self.review_connection(who);
        }
    }

    /// Looks at the connection when the running task stops, and closes it if by then there is no such object.
    pub fn review_connection(&mut self, who: ObjId) {
        if let Some(&mut Connection { id, .. }) = self.connection_mut(who) {
            self.chores.under_review.push_back(id);
        }
    }

    /// Records the result of looking up the other end's name.
    pub fn rename_host(&mut self, id: ConnectionId, name: String) {
        let Some(who) = self.owner_of(id) else { return };
        if let Some(connection) = self.connection_mut(who) {
            let old = std::mem::replace(&mut connection.endpoints.remote_name, name.clone());
            tracing::info!("NAME_LOOKUP: connection_name for #{who} changed from `{old}` to `{name}`");
        }
    }
}

/// As the old servers count them: by how many times the clock's second has changed.
#[inline]
fn whole_seconds_between(then: Duration, now: Duration) -> i64 {
    now.as_secs().saturating_sub(then.as_secs()) as i64
}
