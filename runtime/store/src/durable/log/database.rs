//! The SQLite file: its schema, its version, and checked reads and writes of blocks.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};

use crate::format;

/// "MOO!"
const APPLICATION_ID: i32 = 0x4d4f_4f21;
pub const VERSION: i32 = 2;
/// How long to wait for a reader or a backup tool to let go of the file.
const PATIENCE: Duration = Duration::from_secs(5);
/// A block's id is its run's, and then this many bits for its place in the run.
const PLACE_BITS: u32 = 28;

const SCHEMA: &str = "
    CREATE TABLE saves (id INTEGER PRIMARY KEY, time INTEGER NOT NULL) STRICT;
    CREATE TABLE runs (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, data BLOB NOT NULL) STRICT;
    CREATE TABLE blocks (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, data BLOB NOT NULL) STRICT;";

#[derive(Debug)]
pub enum Trouble {
    Newer(i32),
    Damaged(String),
    OtherDialect,
    /// The file may be sound, but cannot be used now.
    Failed(String),
}

impl Trouble {
    pub fn nonsense(what: impl std::fmt::Display) -> Self {
        Self::Damaged(format!("{what} makes no sense"))
    }
}

impl std::fmt::Display for Trouble {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Newer(version) => write!(formatter, "it has format version {version}"),
            Self::OtherDialect => write!(formatter, "it is of another dialect"),
            Self::Damaged(cause) | Self::Failed(cause) => formatter.write_str(cause),
        }
    }
}

impl From<rusqlite::Error> for Trouble {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
                Self::Damaged(error.to_string())
            }
            Some(_) => Self::Failed(error.to_string()),
        }
    }
}

impl From<std::io::Error> for Trouble {
    fn from(error: std::io::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

/// Whether a transaction must be on disk when it returns. One that is not is still all or nothing, and is on disk
/// by the time that a later one is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sync {
    Now,
    Later,
}

pub struct Database {
    connection: Connection,
    pub version: i32,
}

impl Database {
    /// Nothing is journalled or synced until [`seal`](Self::seal): the file gets its real name after that.
    pub fn create(path: &Path) -> Result<Self, Trouble> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.execute_batch(&format!(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
             PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; {SCHEMA}"
        ))?;
        Ok(Self { connection, version: VERSION })
    }

    pub fn seal(self) -> Result<(), Trouble> {
        self.connection.execute_batch("PRAGMA journal_mode = WAL")?;
        Ok(self.connection.close().map_err(|(_, error)| error)?)
    }

    /// Leaves the file as it is, even if its last server crashed.
    pub fn open_to_read(path: &Path) -> Result<Self, Trouble> {
        Self::open(path, OpenFlags::SQLITE_OPEN_READ_ONLY, "")
    }

    /// Takes no lock and makes no file beside it. Only right while nobody writes to it.
    pub fn open_at_rest(path: &Path, has_log: bool) -> Result<Self, Trouble> {
        let escaped: Vec<_> =
            path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02X}")).collect();
        // An immutable file's log is ignored. In exclusive mode the log's index is built in memory.
        let (option, setup) =
            if has_log { ("vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE") } else { ("immutable=1", "") };
        let uri = format!("file:{}?{option}", escaped.concat());
        Self::open(Path::new(&uri), OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI, setup)
    }

    pub fn open_to_write(path: &Path) -> Result<Self, Trouble> {
        const KEPT_LOG_BYTES: usize = 16 << 20;
        let database = Self::open(path, OpenFlags::SQLITE_OPEN_READ_WRITE, "")?;
        if database.connection.is_readonly(rusqlite::MAIN_DB)? {
            return Err(Trouble::Failed("it is read-only".into()));
        }
        database.connection.execute_batch(&format!(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
             PRAGMA journal_size_limit = {KEPT_LOG_BYTES};"
        ))?;
        Ok(database)
    }

    fn open(path: &Path, access: OpenFlags, setup: &str) -> Result<Self, Trouble> {
        let connection = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.busy_timeout(PATIENCE)?;
        connection.execute_batch(setup)?;
        let database = Self { connection, version: 0 };
        match (database.pragma("application_id")? as i32, database.pragma("user_version")? as i32) {
            (APPLICATION_ID, version @ 1..=VERSION) => Ok(Self { version, ..database }),
            (APPLICATION_ID, version) if version > VERSION => Err(Trouble::Newer(version)),
            _ => Err(Trouble::Damaged("it is not a Stampede store".into())),
        }
    }

    fn pragma(&self, name: &str) -> rusqlite::Result<u64> {
        self.connection.pragma_query_value(None, name, |row| row.get(0).map(i64::cast_unsigned))
    }

    /// From the next read on, reads see one moment, whatever a server commits.
    pub fn hold_snapshot(&self) -> Result<(), Trouble> {
        Ok(self.connection.execute_batch("BEGIN")?)
    }

    /// All of `work`'s writes, or none of them.
    pub fn transaction<T>(
        &self,
        sync: Sync,
        work: impl FnOnce() -> Result<T, Trouble>,
    ) -> Result<T, Trouble> {
        let level = if sync == Sync::Now { "FULL" } else { "NORMAL" };
        self.connection.pragma_update(None, "synchronous", level)?;
        let transaction = self.connection.unchecked_transaction()?;
        let outcome = work()?;
        transaction.commit()?;
        Ok(outcome)
    }

    /// The size of the file, and how much of that is unused.
    pub fn size_and_slack(&self) -> Result<(u64, u64), Trouble> {
        let page = self.pragma("page_size")?;
        Ok((self.pragma("page_count")? * page, self.pragma("freelist_count")? * page))
    }

    /// Gives about so much unused space back to the file system.
    pub fn give_back(&self, bytes: u64) -> Result<(), Trouble> {
        let pages = bytes.div_ceil(self.pragma("page_size")?);
        Ok(self.connection.pragma(None, "incremental_vacuum", pages as i64, |_| Ok(()))?)
    }

    /// Moves the log's pages into the main file and frees its space, which may make room on a full disk.
    pub fn shrink_log(&self) -> Result<(), Trouble> {
        Ok(self.connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)
    }

    /// Leaves all of the store in the one file. It fails while anyone else has the file open.
    pub fn absorb_log(self) -> Result<(), Trouble> {
        self.connection.execute_batch("PRAGMA journal_mode = DELETE")?;
        Ok(self.connection.close().map_err(|(_, error)| error)?)
    }

    /// The rows of a table that has checksums, in order of id.
    pub fn each_row(
        &self,
        table: &str,
        mut visit: impl FnMut(i64, &[u8]) -> Result<(), Trouble>,
    ) -> Result<(), Trouble> {
        let mut query =
            self.connection.prepare(&format!("SELECT id, checksum, data FROM {table} ORDER BY id"))?;
        let mut found = query.query([])?;
        while let Some(found) = found.next()? {
            let id = found.get(0)?;
            let data = found.get_ref(2)?.as_blob().map_err(|_| damaged(table, id, "holds no bytes"))?;
            verify(table, id, found.get(1)?, data)?;
            visit(id, data)?;
        }
        Ok(())
    }

    pub fn row(&self, table: &str, id: i64) -> Result<Vec<u8>, Trouble> {
        let mut query =
            self.connection.prepare_cached(&format!("SELECT checksum, data FROM {table} WHERE id = ?"))?;
        let found = query.query_row([id], |found| Ok((found.get(0)?, found.get::<_, Vec<u8>>(1)?)));
        let (sum, data) = found.optional()?.ok_or_else(|| damaged(table, id, "is missing"))?;
        verify(table, id, sum, &data).map(|()| data)
    }

    pub fn add_row(&self, table: &str, id: i64, data: &[u8]) -> Result<(), Trouble> {
        let mut insert =
            self.connection.prepare_cached(&format!("INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)"))?;
        insert.execute((id, checksum(id, data), data))?;
        Ok(())
    }

    pub fn delete_row(&self, table: &str, id: i64) -> Result<(), Trouble> {
        self.connection.prepare_cached(&format!("DELETE FROM {table} WHERE id = ?"))?.execute([id])?;
        Ok(())
    }

    pub fn block(&self, run: i64, place: u32) -> Result<Vec<u8>, Trouble> {
        self.row("blocks", run << PLACE_BITS | i64::from(place))
    }

    pub fn add_block(&self, run: i64, place: u32, data: &[u8]) -> Result<(), Trouble> {
        self.add_row("blocks", run << PLACE_BITS | i64::from(place), data)
    }

    /// Deletes at most `count` of a run's blocks, and says how many.
    pub fn delete_blocks(&self, run: i64, count: usize) -> Result<usize, Trouble> {
        let mut delete = self.connection.prepare_cached(
            "DELETE FROM blocks WHERE id IN (SELECT id FROM blocks WHERE id >= ? AND id < ? LIMIT ?)",
        )?;
        Ok(delete.execute([run << PLACE_BITS, (run + 1) << PLACE_BITS, count as i64])?)
    }

    /// The first run after this one that has any block.
    pub fn next_run_with_blocks(&self, run: i64) -> Result<Option<i64>, Trouble> {
        let mut query = self.connection.prepare_cached("SELECT min(id) FROM blocks WHERE id >= ?")?;
        let block: Option<i64> = query.query_row([(run + 1) << PLACE_BITS], |found| found.get(0))?;
        Ok(block.map(|block| block >> PLACE_BITS))
    }

    /// Each save's number and time, in order.
    pub fn saves(&self) -> Result<Vec<(i64, i64)>, Trouble> {
        let mut query = self.connection.prepare("SELECT id, time FROM saves ORDER BY id")?;
        Ok(query.query_map([], |found| Ok((found.get(0)?, found.get(1)?)))?.collect::<Result<_, _>>()?)
    }

    pub fn add_save(&self, number: i64, time: i64) -> Result<(), Trouble> {
        self.connection
            .prepare_cached("INSERT OR REPLACE INTO saves VALUES (?, ?)")?
            .execute([number, time])?;
        Ok(())
    }
}

/// SQLite checks its own structure, but not what the rows hold.
fn checksum(id: i64, data: &[u8]) -> u32 {
    format::checksum(data) ^ id as u32
}

fn damaged(table: &str, id: i64, complaint: &str) -> Trouble {
    Trouble::Damaged(format!("row {id} of table {table} {complaint}"))
}

fn verify(table: &str, id: i64, sum: i64, data: &[u8]) -> Result<(), Trouble> {
    if sum == i64::from(checksum(id, data)) { Ok(()) } else { Err(damaged(table, id, "fails its checksum")) }
}
