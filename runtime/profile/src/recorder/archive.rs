//! Reading what has been recorded, whether or not its server is running.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::Duration;

use foldhash::HashMap;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::database::{connect, failure, file_in};
use super::feed::{Event, Feed};
use super::rows::{Row, unpack};
use super::stall::Stall;
use super::{Micros, seconds};
use crate::reports::report::Report;
use crate::reports::tally::Tally;

const FLUSH_PATIENCE: Duration = Duration::from_secs(2);

/// In microseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub since: Micros,
    pub until: Micros,
}

impl Window {
    pub const ALL: Window = Window { since: 0, until: Micros::MAX };

    fn for_sql(self) -> [i64; 2] {
        [self.since, self.until].map(|time| time.try_into().unwrap_or(i64::MAX))
    }
}

/// Its methods wait for the disk, so they are not for the VM thread.
#[derive(Clone)]
pub struct Archive {
    directory: PathBuf,
    /// Set in the process that records.
    feed: Option<Arc<Feed>>,
}

impl Archive {
    pub fn in_directory(directory: &Path) -> Archive {
        Archive { directory: directory.into(), feed: None }
    }

    pub(super) fn of_this_process(directory: &Path, feed: Arc<Feed>) -> Archive {
        Archive { directory: directory.into(), feed: Some(feed) }
    }

    pub fn file(&self) -> PathBuf {
        file_in(&self.directory)
    }

    /// In the process that records, waits briefly until all that has happened so far can be read.
    pub fn flush(&self) {
        self.flush_within(FLUSH_PATIENCE);
    }

    pub(super) fn flush_within(&self, patience: Duration) {
        if let Some(feed) = &self.feed {
            let (written, answer) = channel();
            feed.add(Event::Flush(written));
            feed.wake_reader();
            // A recorder that is stuck leaves the reader with what there is.
            let _ = answer.recv_timeout(patience);
        }
    }

    /// Gives `read` one state of the file. A file with no tables yet has nothing in it.
    fn read<T: Default>(&self, read: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> io::Result<T> {
        let (mut connection, has_tables) = connect(&self.directory, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        if !has_tables {
            return Ok(T::default());
        }
        connection.transaction().and_then(|state| read(&state)).map_err(failure)
    }

    /// From when to when there are records, with any gaps.
    pub fn coverage(&self) -> io::Result<Option<Window>> {
        self.read(coverage)
    }

    /// Those that overlap the window, oldest first.
    pub fn stalls(&self, window: Window) -> io::Result<Vec<Stall>> {
        let query = "SELECT data FROM stalls WHERE until >= ?1 AND since <= ?2 ORDER BY since";
        let rows: Vec<Vec<u8>> = self
            .read(|state| state.prepare(query)?.query_map(window.for_sql(), |row| row.get(0))?.collect())?;
        let stalls: Vec<_> = rows.iter().filter_map(|data| serde_json::from_slice(data).ok()).collect();
        self.report_damage(rows.len() - stalls.len());
        Ok(stalls)
    }

    fn report_damage(&self, rows: usize) {
        if rows > 0 {
            tracing::warn!("RECORDER: Damaged records in {} were left out: {rows}", self.file().display());
        }
    }

    /// The window is cut to what there are records of, and widened to take in the whole of each thinned row.
    pub fn profile(&self, window: Window) -> io::Result<Report> {
        let mut tally = Tally::default();
        let mut damaged = 0;
        let covered = self.read(|state| {
            let Some(all) = coverage(state)? else { return Ok(None) };
            let mut covered =
                Window { since: window.since.max(all.since), until: window.until.min(all.until) };
            let mut sources = HashMap::<u64, Arc<[String]>>::default();
            let mut query = state
                .prepare("SELECT since, until, level, data FROM samples WHERE until >= ?1 AND since <= ?2")?;
            for row in query.query_map(window.for_sql(), |row| row.try_into())? {
                let (since, until, level, data): (i64, i64, i64, Vec<u8>) = row?;
                let [since, until] = [since, until].map(|time| time.max(0) as Micros);
                if level > 0 {
                    covered = Window { since: covered.since.min(since), until: covered.until.max(until) };
                }
                let source_of = |key| sources.entry(key).or_insert_with(|| source(state, key)).clone();
                let added = unpack::<Row>(&data)
                    .and_then(|row| row.add_to(&mut tally, since, &(window.since..window.until), source_of));
                damaged += usize::from(added.is_err());
            }
            Ok(Some(covered).filter(|covered| covered.since <= covered.until))
        })?;
        self.report_damage(damaged);
        tally.elapsed = Duration::from_micros(covered.map_or(0, |covered| covered.until - covered.since));
        let since = covered.map(|covered| seconds(covered.since));
        let until = covered.map(|covered| seconds(covered.until));
        Ok(Report { counted: false, since, until, ..tally.report() })
    }
}

fn coverage(state: &Connection) -> rusqlite::Result<Option<Window>> {
    let time = |row: &rusqlite::Row, column: usize| row.get(column).map(|time: i64| time.max(0) as Micros);
    let window = |row: &rusqlite::Row| Ok(Window { since: time(row, 0)?, until: time(row, 1)? });
    state.query_row("SELECT since, until FROM coverage", [], window).optional()
}

/// Empty if it has not been kept.
fn source(state: &Connection, key: u64) -> Arc<[String]> {
    let data = state.query_row("SELECT data FROM sources WHERE key = ?1", [key as i64], |row| row.get(0));
    data.ok().and_then(|data: Vec<u8>| unpack::<Vec<String>>(&data).ok()).unwrap_or_default().into()
}
