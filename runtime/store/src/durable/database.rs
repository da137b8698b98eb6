//! The SQLite file: its schema, its version, and checked reads and writes of rows.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Transaction};

use super::rows::{Batch, Row, Table};
use crate::format;

/// "MOO!"
const APPLICATION_ID: i32 = 0x4d4f_4f21;
pub(super) const VERSION: i32 = 1;
/// How long to wait for a reader or a backup tool to let go of the file.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) enum Trouble {
    Newer(i32),
    Damaged(String),
    OtherDialect,
    /// The file may be sound, but cannot be used now.
    Failed(String),
}

impl Trouble {
    pub fn row((table, id): Row, complaint: &str) -> Self {
        Self::Damaged(format!("row {id} of table {} {complaint}", table.name()))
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

pub(super) struct Database(Connection);

impl Database {
    /// Nothing is journalled or synced until [`seal`](Self::seal): the file gets its real name after that.
    pub fn create(path: &Path) -> rusqlite::Result<Self> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.execute_batch(&format!(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
             PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
        ))?;
        for table in Table::ALL {
            let columns = "id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, data BLOB NOT NULL";
            connection.execute_batch(&format!("CREATE TABLE {} ({columns}) STRICT", table.name()))?;
        }
        Ok(Self(connection))
    }

    pub fn seal(self) -> rusqlite::Result<()> {
        self.0.execute_batch("PRAGMA journal_mode = WAL")?;
        self.0.close().map_err(|(_, error)| error)
    }

    /// Leaves the file as it is, even if its last server crashed.
    pub fn open_to_read(path: &Path) -> Result<Self, Trouble> {
        Self::open(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
    }

    /// Takes no lock and makes no log or index beside the file. Only right while nobody writes to it.
    pub fn open_immutable(path: &Path) -> Result<Self, Trouble> {
        let escaped: Vec<_> =
            path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02X}")).collect();
        let uri = format!("file:{}?immutable=1", escaped.concat());
        Self::open(Path::new(&uri), OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)
    }

    pub fn open_to_write(path: &Path) -> Result<Self, Trouble> {
        const KEPT_LOG_BYTES: usize = 16 << 20;
        let database = Self::open(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        if database.0.is_readonly(rusqlite::MAIN_DB)? {
            return Err(Trouble::Failed("it is read-only".into()));
        }
        database.0.execute_batch(&format!(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
             PRAGMA journal_size_limit = {KEPT_LOG_BYTES};"
        ))?;
        Ok(database)
    }

    fn open(path: &Path, access: OpenFlags) -> Result<Self, Trouble> {
        let database = Self(Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?);
        database.0.set_prepared_statement_cache_capacity(2 * Table::ALL.len());
        database.0.busy_timeout(PATIENCE)?;
        match (database.pragma("application_id")? as i32, database.pragma("user_version")? as i32) {
            (APPLICATION_ID, 1..=VERSION) => Ok(database),
            (APPLICATION_ID, version @ VERSION..) => Err(Trouble::Newer(version)),
            _ => Err(Trouble::Damaged("it is not a Stampede store".into())),
        }
    }

    fn pragma(&self, name: &str) -> rusqlite::Result<i64> {
        self.0.pragma_query_value(None, name, |row| row.get(0))
    }

    /// While it lives, reads see the world at one moment, whatever a server commits.
    pub fn snapshot(&self) -> rusqlite::Result<Transaction<'_>> {
        self.0.unchecked_transaction()
    }

    /// The bytes in use.
    pub fn size(&self) -> rusqlite::Result<u64> {
        Ok(((self.pragma("page_count")? - self.pragma("freelist_count")?) * self.pragma("page_size")?) as u64)
    }

    pub fn row(&self, row: Row) -> Result<Vec<u8>, Trouble> {
        let query = format!("SELECT checksum, data FROM {} WHERE id = ?", row.0.name());
        let found =
            self.0.query_row(&query, [row.1], |found| Ok((found.get(0)?, found.get::<_, Vec<u8>>(1)?)));
        let (sum, data) = found.optional()?.ok_or_else(|| Trouble::row(row, "is missing"))?;
        verify(row, sum, &data).map(|()| data)
    }

    /// In order of id.
    pub fn each_row(
        &self,
        table: Table,
        mut visit: impl FnMut(i64, &[u8]) -> Result<(), Trouble>,
    ) -> Result<(), Trouble> {
        let mut query =
            self.0.prepare(&format!("SELECT id, checksum, data FROM {} ORDER BY id", table.name()))?;
        let mut found = query.query([])?;
        while let Some(found) = found.next()? {
            let id = found.get(0)?;
            let data =
                found.get_ref(2)?.as_blob().map_err(|_| Trouble::row((table, id), "holds no bytes"))?;
            verify((table, id), found.get(1)?, data)?;
            visit(id, data)?;
        }
        Ok(())
    }

    /// All of it or none of it.
    pub fn apply(&mut self, batch: &Batch) -> rusqlite::Result<()> {
        let transaction = self.0.transaction()?;
        for table in Table::ALL {
            let name = table.name();
            let mut write =
                transaction.prepare_cached(&format!("INSERT OR REPLACE INTO {name} VALUES (?, ?, ?)"))?;
            let mut delete = transaction.prepare_cached(&format!("DELETE FROM {name} WHERE id = ?"))?;
            for (&row, data) in batch.range((table, i64::MIN)..=(table, i64::MAX)) {
                match data {
                    Some(data) => write.execute((row.1, checksum(row, data), data))?,
                    None => delete.execute([row.1])?,
                };
            }
        }
        transaction.commit()
    }

    /// Moves the log's pages into the main file and frees its space, which may make room on a full disk.
    pub fn shrink_log(&self) -> rusqlite::Result<()> {
        self.0.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
    }
}

/// SQLite checks its own structure, but not what the rows hold.
fn checksum((_, id): Row, data: &[u8]) -> u32 {
    format::checksum(data) ^ id as u32
}

fn verify(row: Row, sum: i64, data: &[u8]) -> Result<(), Trouble> {
    if sum == i64::from(checksum(row, data)) { Ok(()) } else { Err(Trouble::row(row, "fails its checksum")) }
}
