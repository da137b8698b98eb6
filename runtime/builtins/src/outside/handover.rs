//! The world's open files and databases, as one process hands them to the next in a restart.

use std::ffi::OsString;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use rusqlite::backup::Backup;
use rusqlite::{Connection, MAIN_DB};
use serde::{Deserialize, Serialize};
use stampede_connections::latin1::{self, Bytes};
use stampede_engine::{Confinement, FileContents, FileMode, Host, OpenDatabase, OpenFile};
use stampede_value::Str;

use super::sqlite::queries;

#[derive(Serialize, Deserialize)]
pub struct HandlesRecord {
    files: Vec<FileRecord>,
    last_file: i64,
    databases: Vec<DatabaseRecord>,
    last_database: i64,
}

#[derive(Serialize, Deserialize)]
struct FileRecord {
    handle: i64,
    descriptor: usize,
    #[serde(with = "latin1")]
    name: Str,
    mode: Bytes,
    at_end: bool,
}

#[derive(Serialize, Deserialize)]
struct DatabaseRecord {
    handle: i64,
    path: OsString,
    options: i64,
    last_row_id: i64,
    /// For a database that has no file.
    contents: Option<Bytes>,
}

/// The handle of a database that is in the middle of a query or a transaction, which cannot be handed over.
pub fn busy_database(host: &mut Host) -> Option<i64> {
    let is_at_rest = |open: &OpenDatabase| {
        open.jobs() == 0
            && open.shared.connection.try_lock().is_ok_and(|connection| connection.is_autocommit())
    };
    host.databases.find(|open| !is_at_rest(open))
}

impl HandlesRecord {
    /// `send` gives the number by which the next process will know a descriptor.
    pub fn of(host: &mut Host, mut send: impl FnMut(RawFd) -> usize) -> Result<Self, String> {
        if let Some(handle) = busy_database(host) {
            return Err(format!("SQLite database {handle} is in the middle of a query or a transaction"));
        }
        if host.offloads.is_using_files() {
            return Err("a file operation is taking long".into());
        }
        let file_record = |(handle, file): (i64, &mut OpenFile)| {
            let mut contents = file.contents.lock().unwrap_or_else(PoisonError::into_inner);
            FileRecord {
                handle,
                descriptor: send(contents.to_hand_over().as_raw_fd()),
                name: file.name.clone(),
                mode: Bytes(file.mode.letters().into()),
                at_end: contents.at_end,
            }
        };
        let database_record = |(handle, open): (i64, &mut OpenDatabase)| {
            if has_file(open) && !open.path.exists() {
                return Err(format!(
                    "the file of SQLite database {handle} has been moved or removed while open"
                ));
            }
            DatabaseRecord::of(handle, open)
                .map_err(|cause| format!("cannot copy SQLite database {handle}: {cause}"))
        };
        Ok(Self {
            files: host.files.iter_mut().map(file_record).collect(),
            last_file: *host.files.last_number(),
            databases: host.databases.iter_mut().map(database_record).collect::<Result<_, _>>()?,
            last_database: *host.databases.last_number(),
        })
    }

    pub fn restore(
        self,
        host: &mut Host,
        mut receive: impl FnMut(usize) -> Option<OwnedFd>,
    ) -> Result<(), String> {
        for FileRecord { handle, descriptor, name, mode: Bytes(mode), at_end } in self.files {
            let Some((file, mode)) = receive(descriptor).zip(FileMode::parse(&mode)) else {
                return Err(format!("file {handle} did not arrive"));
            };
            let contents = Arc::new(Mutex::new(FileContents::inherit(file.into(), at_end)));
            host.files.restore(handle, OpenFile { name, mode, contents });
        }
        *host.files.last_number() = self.last_file;
        for record in self.databases {
            let handle = record.handle;
            let open = record
                .open(host.directories.files.clone())
                .map_err(|cause| format!("cannot open SQLite database {handle} again: {cause}"))?;
            host.databases.restore(handle, open);
        }
        *host.databases.last_number() = self.last_database;
        Ok(())
    }
}

impl DatabaseRecord {
    fn of(handle: i64, open: &OpenDatabase) -> rusqlite::Result<Self> {
        let contents = || {
            let mut plain = Connection::open_in_memory()?;
            copy(&open.shared.connection.lock().unwrap_or_else(PoisonError::into_inner), &mut plain)?;
            plain.serialize(MAIN_DB).map(|data| Bytes(data.to_vec()))
        };
        Ok(Self {
            handle,
            path: open.path.clone().into(),
            options: open.options,
            last_row_id: open.shared.last_row_id.load(Relaxed),
            contents: (!has_file(open)).then(contents).transpose()?,
        })
    }

    fn open(self, root: Confinement) -> rusqlite::Result<OpenDatabase> {
        let path = PathBuf::from(self.path);
        let mut database = queries::open(&path, root)?;
        database.last_row_id.store(self.last_row_id, Relaxed);
        if let Some(Bytes(contents)) = self.contents.filter(|Bytes(contents)| !contents.is_empty()) {
            let mut plain = Connection::open_in_memory()?;
            plain.deserialize_read_exact(MAIN_DB, &contents[..], contents.len(), true)?;
            copy(&plain, database.connection.get_mut().unwrap_or_else(PoisonError::into_inner))?;
        }
        Ok(OpenDatabase { path, options: self.options, shared: Arc::new(database) })
    }
}

fn has_file(open: &OpenDatabase) -> bool {
    ["", ":memory:"].iter().all(|name| open.path != Path::new(name))
}

/// A world's own connection forbids the statements by which SQLite reads and writes an image, but not a backup.
fn copy(from: &Connection, to: &mut Connection) -> rusqlite::Result<()> {
    const ALL_PAGES: i32 = -1;
    Backup::new(from, to)?.step(ALL_PAGES).map(drop)
}
