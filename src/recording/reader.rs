//! Reads a recording or a plain file of commands, an event at a time.

use std::collections::{HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};

use super::lines::{Lines, is_cut_header};
use super::login_line::LoginLine;
use super::{Action, Event, Login, format, plain};

/// The one connection of a plain file.
const PLAIN_CONNECTION: u64 = 1;

/// Each connection's events begin with [`Action::Open`], whichever lines have been deleted from the file. They need
/// not end with [`Action::Close`]. Nothing follows an error.
pub struct Reader {
    path: PathBuf,
    lines: Lines,
    ready: VecDeque<Event>,
    open: HashSet<u64>,
    latest: Duration,
    is_plain: bool,
    cut_at: Option<u64>,
    is_finished: bool,
}

impl Reader {
    pub fn open(path: &Path) -> anyhow::Result<Reader> {
        Self::start(path).with_context(|| format!("cannot read {}", path.display()))
    }

    fn start(path: &Path) -> anyhow::Result<Reader> {
        let (mut lines, sample) = Lines::open(path)?;
        let is_cut = is_cut_header(&sample);
        let first_line = sample.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
        let is_plain = !is_cut && !format::is_header(first_line).context("line 1, at byte 0")?;
        if is_plain {
            plain::check_start(&sample)?;
        } else {
            lines.advance()?;
        }
        let mut reader = Reader {
            path: path.into(),
            cut_at: (is_cut && !lines.is_ended).then_some(0),
            lines,
            ready: VecDeque::new(),
            open: HashSet::new(),
            latest: Duration::ZERO,
            is_plain,
            is_finished: false,
        };
        if is_plain {
            reader.fill()?;
            ensure!(!reader.ready.is_empty(), "it holds no command");
        }
        Ok(reader)
    }

    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    /// Whether the last line was incomplete. It is known once all events have been read.
    pub fn is_cut_off(&self) -> bool {
        self.cut_at.is_some()
    }

    /// The offset of the incomplete last line.
    pub fn cut_at(&self) -> Option<u64> {
        self.cut_at
    }

    /// The time of the last event or note that has been read.
    pub fn latest(&self) -> Duration {
        self.latest
    }

    pub fn is_utf16(&self) -> bool {
        self.lines.is_converted
    }

    /// Reads on until an event is ready or the file ends.
    fn fill(&mut self) -> anyhow::Result<()> {
        while self.ready.is_empty() && !self.is_finished {
            let outcome = self.read_line();
            self.is_finished |= outcome.is_err();
            outcome.with_context(|| self.lines.position())?;
        }
        Ok(())
    }

    fn read_line(&mut self) -> anyhow::Result<()> {
        self.is_finished = !self.lines.advance()?;
        if self.is_plain {
            plain::check_line(&self.lines.text)?;
        }
        if plain::is_blank_or_comment(&self.lines.text) {
            return Ok(());
        }
        if !self.is_plain {
            return self.take_entry();
        }
        self.take_command();
        Ok(())
    }

    fn take_command(&mut self) {
        let command = self.lines.text.clone();
        if self.open.is_empty() {
            if let Some(line) = LoginLine::parse(command.trim_ascii()) {
                return self.accept(PLAIN_CONNECTION, Action::Login(line.into_login()));
            }
            self.accept(PLAIN_CONNECTION, Action::Login(Login::default()));
        }
        self.accept(PLAIN_CONNECTION, Action::Input(command));
    }

    fn take_entry(&mut self) -> anyhow::Result<()> {
        let entry = match format::parse_entry(&self.lines.text) {
            Ok(entry) => entry,
            Err(damage) if self.lines.is_ended => return Err(damage.context("the recording is damaged")),
            Err(_) => {
                self.cut_at = Some(self.lines.offset);
                return Ok(());
            }
        };
        self.latest = self.latest.max(entry.at);
        if let Some(action) = entry.action {
            self.accept(entry.connection, action);
        }
        Ok(())
    }

    /// Supplies the `open` or `close` that may have been deleted before this action.
    fn accept(&mut self, connection: u64, action: Action) {
        let was_open = match action {
            Action::Close => self.open.remove(&connection),
            _ => !self.open.insert(connection),
        };
        let missing = match (&action, was_open) {
            (Action::Close, false) => return,
            (Action::Open, true) => Some(Action::Close),
            (Action::Open, false) | (_, true) => None,
            (_, false) => Some(Action::Open),
        };
        for action in missing.into_iter().chain([action]) {
            self.ready.push_back(Event { line: self.lines.number, at: self.latest, connection, action });
        }
    }
}

impl Iterator for Reader {
    type Item = anyhow::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.fill() {
            Ok(()) => self.ready.pop_front().map(Ok),
            Err(error) => Some(Err(error.context(format!("cannot read {}", self.path.display())))),
        }
    }
}
