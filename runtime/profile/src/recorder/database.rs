//! The recorder's SQLite file, and adding to it.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use foldhash::HashSet;
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior, params};

use super::feed::Sample;
use super::rows::{Row, pack};
use super::stall::Stall;
use super::{HOUR, Micros, SECOND};

const FILE: &str = "recorder.sqlite";
const FORMAT_VERSION: i64 = 1;
const PAGE_BYTES: u64 = 4096;
/// With the log of latest writes, it comes to under the 128 MiB that the manual gives.
pub(super) const MOST_BYTES: u64 = 120 << 20;
/// For a reader, or for the server that this one is replacing.
const PATIENCE: Duration = Duration::from_secs(5);
/// In one write. More is left for the next that has a sample in it.
const MOST_SOURCE_BYTES: usize = 1 << 20;

/// Times are in microseconds since 1970.
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS coverage (since INTEGER NOT NULL, until INTEGER NOT NULL);
    CREATE TABLE IF NOT EXISTS samples (
        since INTEGER NOT NULL, until INTEGER NOT NULL, level INTEGER NOT NULL, data BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS samples_by_time ON samples (until, since, level);
    CREATE TABLE IF NOT EXISTS stalls (since INTEGER NOT NULL, until INTEGER NOT NULL, data BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS stalls_by_time ON stalls (until, since);
    CREATE TABLE IF NOT EXISTS sources (key INTEGER PRIMARY KEY, until INTEGER NOT NULL, data BLOB NOT NULL);";

pub(super) fn file_in(directory: &Path) -> PathBuf {
    directory.join(FILE)
}

pub(super) fn failure(error: rusqlite::Error) -> io::Error {
    let is_damage =
        matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase));
    io::Error::new(
        if is_damage { io::ErrorKind::InvalidData } else { io::ErrorKind::Other },
        error.to_string(),
    )
}

/// Also gives whether the file has its tables yet.
pub(super) fn connect(directory: &Path, flags: OpenFlags) -> io::Result<(Connection, bool)> {
    // The bundled SQLite would take a relative name that begins with `file:` for a URI.
    let file = std::path::absolute(file_in(directory))?;
    let connection = Connection::open_with_flags(file, flags).map_err(failure)?;
    connection.busy_timeout(PATIENCE).map_err(failure)?;
    match connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(failure)? {
        version @ (0 | FORMAT_VERSION) => Ok((connection, version != 0)),
        version => Err(io::Error::other(format!("it has format {version}, from a later release"))),
    }
}

/// What has been gathered since the last write.
pub(super) struct Batch<'a> {
    pub samples: &'a [Sample],
    pub stalls: &'a [Stall],
    pub now: Micros,
    /// What to add to the steady clock, with wrapping, for the time since 1970.
    pub to_wall: Micros,
}

/// The rows and the times of the stalls that were still going on at the last write, which the next replaces.
#[derive(Default)]
pub(super) struct UnfinishedRows(Vec<(i64, i64)>);

pub(super) struct Database {
    pub connection: Connection,
    /// The sources that are known to be there, and since when that has been so.
    stored: HashSet<u64>,
    stored_since: Micros,
}

impl Database {
    pub fn open(directory: &Path) -> io::Result<Database> {
        // It holds the source of verbs that may not be readable.
        match DirBuilder::new().mode(0o700).create(directory) {
            Err(error) if !directory.is_dir() => return Err(error),
            _ => {}
        }
        let (connection, _) =
            connect(directory, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        let pages = MOST_BYTES / PAGE_BYTES;
        let settings = format!(
            "PRAGMA page_size = {PAGE_BYTES}; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
             PRAGMA max_page_count = {pages}; PRAGMA journal_size_limit = 4194304; PRAGMA cache_size = -512;
             BEGIN IMMEDIATE; {SCHEMA} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
        );
        connection.execute_batch(&settings).map_err(failure)?;
        Ok(Database { connection, stored: HashSet::default(), stored_since: 0 })
    }

    /// Makes way for a new file. Gives where the old one is now.
    pub fn set_aside(directory: &Path) -> io::Result<PathBuf> {
        let damaged = file_in(directory).with_added_extension("damaged");
        fs::rename(file_in(directory), &damaged)?;
        for companion in ["-wal", "-shm"] {
            // There need not be one.
            let _ = fs::remove_file(directory.join(format!("{FILE}{companion}")));
        }
        Ok(damaged)
    }

    pub fn used_bytes(&self) -> rusqlite::Result<u64> {
        let pages = |pragma| self.connection.pragma_query_value(None, pragma, |row| row.get::<_, i64>(0));
        Ok((pages("page_count")? - pages("freelist_count")?) as u64 * PAGE_BYTES)
    }

    /// After some may have been deleted.
    pub fn forget_sources(&mut self) {
        self.stored.clear();
    }

    pub fn write(&mut self, batch: &Batch, unfinished: &mut UnfinishedRows) -> io::Result<()> {
        let wall = |time: Micros| time.wrapping_add(batch.to_wall) as i64;
        if batch.now >= self.stored_since + HOUR {
            self.forget_sources();
            self.stored_since = batch.now;
        }
        let transaction =
            self.connection.transaction_with_behavior(TransactionBehavior::Immediate).map_err(failure)?;
        let run = |sql: &str, parameters: &[&dyn rusqlite::ToSql]| {
            transaction.prepare_cached(sql).and_then(|mut it| it.execute(parameters)).map_err(failure)
        };
        let start = batch.samples.iter().map(|sample| sample.at.saturating_sub(sample.time)).min();
        if run(
            "UPDATE coverage SET until = max(until, ?1), since = min(since, ?1)",
            params![wall(batch.now)],
        )? == 0
        {
            run(
                "INSERT INTO coverage VALUES (?1, ?2)",
                params![wall(start.unwrap_or(batch.now)), wall(batch.now)],
            )?;
        }
        if let Some((start, last)) = start.zip(batch.samples.last()) {
            let data = pack(&Row::of_samples(batch.samples, start))?;
            run("INSERT INTO samples VALUES (?1, ?2, 0, ?3)", params![wall(start), wall(last.at), data])?;
        }
        let mut stored = HashSet::default();
        let mut source_bytes = 0;
        for (listing, _) in batch.samples.iter().flat_map(|sample| sample.trace.lines()) {
            let source = &listing.source;
            let is_wanted =
                !listing.verb.is_eval() && !source.lines.is_empty() && !self.stored.contains(&source.key);
            if is_wanted && source_bytes < MOST_SOURCE_BYTES && stored.insert(source.key) {
                source_bytes += source.bytes();
                // It may be used for an hour more before this is written again.
                let until = wall(batch.now + HOUR);
                run(
                    "INSERT OR REPLACE INTO sources VALUES (?1, ?2, ?3)",
                    params![source.key as i64, until, pack(&&source.lines[..])?],
                )?;
            }
        }
        for (row, since) in &unfinished.0 {
            run("DELETE FROM stalls WHERE rowid = ?1 AND since = ?2", params![row, since])?;
        }
        let mut going_on = Vec::new();
        for stall in batch.stalls {
            let [steady, length] =
                [stall.at, stall.seconds].map(|time| (time * SECOND as f64).round() as Micros);
            let since = wall(steady);
            let data = serde_json::to_vec(&Stall { at: super::seconds(since as Micros), ..stall.clone() })?;
            run("INSERT INTO stalls VALUES (?1, ?2, ?3)", params![since, wall(steady + length), data])?;
            going_on.extend(stall.unfinished.then(|| (transaction.last_insert_rowid(), since)));
        }
        transaction.commit().map_err(failure)?;
        self.stored.extend(stored);
        unfinished.0 = going_on;
        Ok(())
    }
}
