//! Where each line of input goes: into a queue, and from there to a command, a login or a reading task.

use std::time::Duration;

use stampede_value::{Error, ObjId, Str, Value, binary};
use stampede_world::World;

use crate::commands::{ParsedCommand, Programming};
use crate::connection::Connection;
use crate::connections::{Connections, Notice};
use crate::frontend::{ConnectionId, TaskId};
use crate::http::{HttpKind, HttpReader};
use crate::input::{Line, LineKind, Source, Wanted};
use crate::terminal::Terminal;

/// Reading from a connection stops when this much input waits, and goes on at half of it.
const MAX_QUEUED_INPUT: usize = 64 << 10;
/// `force_input()` cannot be paused, so it is refused when this much waits.
const MAX_FORCED_INPUT: usize = 64 << 20;

/// What a terminal's turn is to be used for.
pub enum Input {
    OutOfBand(Str),
    Login(Str),
    Command(Str),
    /// A `.program` has had its last line.
    Program(Box<Programming>),
    /// The task's `read()` ends with this.
    Answer(TaskId, Value),
    /// The line has been dealt with here, as part of a program or of an HTTP message.
    Absorbed,
}

impl Connections {
    /// Takes the terminal's next piece of work. None if it has none.
    #[inline]
    pub fn next_input(&mut self, who: ObjId) -> Option<Input> {
        let terminal = self.terminal(who).filter(|terminal| terminal.has_work())?;
        let reader = terminal.reader;
        let wanted = if terminal.holds_input && reader.is_none() { Wanted::OutOfBand } else { Wanted::First };
        let line = self.take_input(who, wanted);
        self.lines_taken += u64::from(line.is_some());
        let answer = match (line, reader) {
            (Some(Line::OutOfBand(line)), _) => return Some(Input::OutOfBand(line)),
            (Some(Line::InBand(line)), None) if who < 0 => return Some(Input::Login(line)),
            (Some(Line::InBand(line)), None) => return self.program_line_or_command(who, line),
            (Some(Line::InBand(line)), Some(reader)) => {
                self.offer_to_reader(who, line).map(|value| (reader, value))
            }
            (None, reader) => reader.map(|reader| (reader, Value::Err(Error::InvArg))),
        };
        let Some((reader, value)) = answer else { return Some(Input::Absorbed) };
        self.stop_reading(who);
        Some(Input::Answer(reader, value))
    }

    fn program_line_or_command(&mut self, who: ObjId, line: Str) -> Option<Input> {
        let terminal = self.terminals.get_mut(&who)?;
        match &mut terminal.programming {
            None => Some(Input::Command(line)),
            Some(_) if line.as_bytes() == b"." => terminal.programming.take().map(Input::Program),
            Some(programming) => {
                programming.add_line(&line);
                Some(Input::Absorbed)
            }
        }
    }

    /// What the reader's built-in returns, unless it is in the middle of an HTTP message.
    fn offer_to_reader(&mut self, who: ObjId, line: Str) -> Option<Value> {
        let Some(http) = &mut self.terminals.get_mut(&who)?.http else { return Some(line.into()) };
        let (message, unused) = http.feed(&line)?;
        if !unused.is_empty() {
            self.queue_input(who, LineKind::InBand, unused, true);
        }
        Some(message)
    }

    /// Returns false if the command is not an intrinsic one for this player.
    pub fn run_intrinsic(&mut self, world: &World, player: ObjId, command: &ParsedCommand) -> bool {
        let terminal = self.terminals.get_mut(&player);
        let Some(answer) = terminal.and_then(|terminal| terminal.run_intrinsic(world, player, command))
        else {
            return false;
        };
        if let Some(answer) = answer {
            self.notify(player, &answer);
        }
        true
    }

    pub fn set_last_input_task(&mut self, who: ObjId, id: TaskId) {
        if let Some(terminal) = self.terminals.get_mut(&who) {
            terminal.last_input_task = id;
        }
    }

    /// Readies the terminal for a task that is about to wait for a line, or for a whole HTTP message.
    pub fn prepare_to_read(
        &mut self,
        who: ObjId,
        http: Option<HttpKind>,
        max_body: usize,
    ) -> Result<(), Error> {
        let terminal = self.terminals.get_mut(&who);
        let terminal = terminal.filter(|terminal| terminal.reader.is_none() && !terminal.is_exhausted());
        terminal.ok_or(Error::InvArg)?.http = http.map(|kind| Box::new(HttpReader::new(kind, max_body)));
        Ok(())
    }

    /// Follows [`prepare_to_read`](Self::prepare_to_read), once the task has suspended.
    pub fn start_reading(&mut self, who: ObjId, reader: TaskId) {
        let terminal = self.terminals.get_mut(&who).expect("a task reads only from a terminal");
        terminal.reader = Some(reader);
        if terminal.has_work() {
            self.notices.push(Notice::WantsTurn(who));
        }
    }

    pub fn stop_reading(&mut self, who: ObjId) {
        if let Some(terminal) = self.terminals.get_mut(&who) {
            terminal.stop_reading();
        }
    }

    /// Forgets a terminal to which no more input can come.
    #[inline]
    pub fn drop_if_exhausted(&mut self, who: ObjId) {
        if self.terminal(who).is_some_and(Terminal::is_exhausted) {
            self.terminals.remove(&who);
        }
    }

    pub(crate) fn receive(
        &mut self,
        id: ConnectionId,
        kind: LineKind,
        line: Str,
        source: Source,
        now: Duration,
    ) {
        let Some(who) = self.owner_of(id) else { return };
        let Some(terminal) = self.terminals.get_mut(&who) else { return };
        if let Some(connection) = &mut terminal.connection {
            connection.last_activity = now;
        }
        if !line.is_empty() && line.eq_ignore_case(&terminal.flush_command) {
            self.flush_input(who, true);
        } else {
            self.queue_from(source, who, kind, line, false);
        }
    }

    pub fn force_input(&mut self, world: &World, who: ObjId, line: Str, at_front: bool) -> Result<(), Error> {
        let terminal = self.terminals.entry(who).or_insert_with(|| Box::new(Terminal::new(world)));
        if terminal.input.weight() > MAX_FORCED_INPUT {
            return Err(Error::Quota);
        }
        self.queue_input(who, LineKind::of_line(&line), line, at_front);
        Ok(())
    }

    pub(crate) fn queue_input(&mut self, who: ObjId, kind: LineKind, line: Str, at_front: bool) {
        self.queue_from(Source::Other, who, kind, line, at_front);
    }

    fn queue_from(&mut self, source: Source, who: ObjId, kind: LineKind, line: Str, at_front: bool) {
        let Some(terminal) = self.terminals.get_mut(&who) else { return };
        terminal.input.push(kind, line, source, at_front);
        if terminal.has_work() {
            self.notices.push(Notice::WantsTurn(who));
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

    fn take_input(&mut self, who: ObjId, wanted: Wanted) -> Option<Line> {
        self.remove_input(who, wanted, true)
    }

    fn remove_input(&mut self, who: ObjId, wanted: Wanted, is_used: bool) -> Option<Line> {
        let terminal = self.terminals.get_mut(&who)?;
        let line = terminal.input.take(wanted, |activity| {
            if let Some(connection) = terminal.connection.as_ref().filter(|_| is_used) {
                self.frontend.observe(connection.id, activity);
            }
        })?;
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
            self.queue_from(Source::Binary, who, LineKind::InBand, binary::encode(&bytes), false);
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
        let lines: Vec<Line> = std::iter::from_fn(|| self.remove_input(who, Wanted::First, false)).collect();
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
    fn line_up_if_exhausted(&mut self, who: ObjId) {
        if self.terminal(who).is_some_and(Terminal::is_exhausted) {
            self.notices.push(Notice::WantsTurn(who));
        }
    }
}
