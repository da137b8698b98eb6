//! What MOO code can do with connections: find them, write to them, feed them input and boot them.

use stampede_value::{Error, List, ObjId, Str, Value, binary};
use stampede_world::World;

use crate::clock::{Micros, SECOND};
use crate::frontend::{ConnectionId, WhenFull};
use crate::input::{Kind, Line, Wanted};
use crate::options::message_lines;
use crate::scheduler::Scheduler;
use crate::terminal::{Connection, Terminal};

/// Reading from a connection stops when this much input waits, and goes on at half of it.
const MAX_QUEUED_INPUT: usize = 64 << 10;
/// `force_input()` cannot be paused, so it is refused when this much waits.
const MAX_FORCED_INPUT: usize = 64 << 20;
const LINE_END: &[u8] = b"\r\n";

impl Scheduler {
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
    pub(crate) fn connections(&self) -> Vec<(ObjId, &Connection)> {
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

    pub fn connected_seconds(&self, who: ObjId) -> Option<i64> {
        Some(self.seconds_since(self.connection(who)?.logged_in_at?))
    }

    pub fn idle_seconds(&self, who: ObjId) -> Option<i64> {
        Some(self.seconds_since(self.connection(who)?.last_activity))
    }

    fn seconds_since(&self, then: Micros) -> i64 {
        (self.clock.now() / SECOND - then / SECOND) as i64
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

    pub(crate) fn broadcast(&mut self, line: &[u8]) {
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
            self.under_review.push_back(id);
        }
    }

    /// Records the result of looking up the other end's name.
    pub fn rename_host(&mut self, id: ConnectionId, name: String) {
        let Some(&who) = self.names.get(&id) else { return };
        if let Some(connection) = self.connection_mut(who) {
            let old = std::mem::replace(&mut connection.endpoints.remote_name, name.clone());
            tracing::info!("NAME_LOOKUP: connection_name for #{who} changed from `{old}` to `{name}`");
        }
    }

    pub fn force_input(&mut self, world: &World, who: ObjId, line: Str, at_front: bool) -> Result<(), Error> {
        let terminal = self.terminals.entry(who).or_insert_with(|| Box::new(Terminal::new(world)));
        if terminal.input.weight() > MAX_FORCED_INPUT {
            return Err(Error::Quota);
        }
        self.queue_input(who, Kind::of_line(&line), line, at_front);
        Ok(())
    }

    pub(crate) fn queue_input(&mut self, who: ObjId, kind: Kind, line: Str, at_front: bool) {
        let Some(terminal) = self.terminals.get_mut(&who) else { return };
        terminal.input.push(kind, line, at_front);
        if terminal.has_work() {
            self.waiting.line_up(who);
        }
        if terminal.input.weight() > MAX_QUEUED_INPUT {
            self.pause_input(who);
        }
    }

    /// Stops reading from the connection until a line is taken from a short queue.
    pub(crate) fn pause_input(&mut self, who: ObjId) {
        if let Some(connection) = self.connection_mut(who).filter(|connection| !connection.paused) {
            connection.paused = true;
            let id = connection.id;
            self.frontend.set_paused(id, true);
        }
    }

    pub(crate) fn take_input(&mut self, who: ObjId, wanted: Wanted) -> Option<Line> {
        let terminal = self.terminals.get_mut(&who)?;
        let line = terminal.input.take(wanted)?;
        if let Some(connection) = &mut terminal.connection
            && connection.paused
            && terminal.input.weight() < MAX_QUEUED_INPUT / 2
        {
            connection.paused = false;
            self.frontend.set_paused(connection.id, false);
        }
        Some(line)
    }

    /// Queues the unfinished line of a connection in binary mode, where no line end will come for it.
    ///
    /// This waits until somebody wants input, and is not done as the mode is set. Cores switch to binary mode
    /// and straight back to send telnet commands, which must not cut the line that a player is typing.
    pub fn release_partial_line(&mut self, who: ObjId) {
        if let Some(&mut Connection { id, binary: true, .. }) = self.connection_mut(who)
            && let Some(bytes) = self.frontend.take_partial_line(id)
        {
            self.queue_input(who, Kind::InBand, binary::encode(&bytes), false);
        }
    }

    /// A waiting in-band line, for a `read()` that does not block. E_INVARG if none can ever come.
    pub fn read_now(&mut self, who: ObjId) -> Result<Option<Str>, Error> {
        self.terminal(who).filter(|terminal| !terminal.is_exhausted()).ok_or(Error::InvArg)?;
        let line = self.take_input(who, Wanted::InBand);
        self.line_up_if_exhausted(who);
        Ok(line.map(Line::into_text))
    }

    pub fn flush_input(&mut self, who: ObjId, show: bool) {
        let lines: Vec<Line> = std::iter::from_fn(|| self.take_input(who, Wanted::First)).collect();
        self.line_up_if_exhausted(who);
        if show && lines.is_empty() {
            self.notify(who, b">> No pending input to flush...");
        } else if show {
            self.notify(who, b">> Flushing the following pending input:");
            for line in lines {
                self.notify(who, &Str::concat(b">>     ", &line.into_text()));
            }
            self.notify(who, b">> (Done flushing)");
        }
    }

    /// A terminal that is done with gets one more turn, to tell its reader and be dropped.
    pub(crate) fn line_up_if_exhausted(&mut self, who: ObjId) {
        if self.terminal(who).is_some_and(Terminal::is_exhausted) {
            self.waiting.line_up(who);
        }
    }
}
