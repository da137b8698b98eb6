//! A world's directory: who holds it, and reading its store while a server may be writing to it.

use std::fs::{DirBuilder, File, Metadata, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::log::database::{self, Database, Trouble};
use super::log::reader::Reader;
use super::{loading, version_1};
use crate::error::StoreError;
use crate::read::{Dump, LoadOptions};
use crate::replacement::with_suffix;

const STORE_FILE: &str = "world.sqlite";

/// A directory that no other server can use while this lives.
pub struct Directory {
    path: PathBuf,
    lock: File,
}

impl Directory {
    /// Makes the directory if it is missing, for its owner's eyes only: it will hold password hashes.
    pub fn lock(path: &Path) -> Result<Self, StoreError> {
        let failed = |error: io::Error| StoreError::Failed { path: path.into(), cause: error.to_string() };
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        let lock = File::open(path).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), lock }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse { path: path.into() }),
            Err(TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    /// Shares the `lock` of the server that is being replaced, so that the directory is never free in between.
    pub fn inherit(path: &Path, lock: File) -> Result<Self, StoreError> {
        let failed = |cause: String| StoreError::Failed { path: path.into(), cause };
        let identity = |about: io::Result<Metadata>| {
            about.map(|about| (about.dev(), about.ino())).map_err(|error| failed(error.to_string()))
        };
        if identity(path.metadata())? != identity(lock.metadata())? {
            return Err(failed("it is not the directory that is in use, which has been moved".into()));
        }
        Ok(Self { path: path.into(), lock })
    }

    pub(super) fn lock_file(&self) -> &File {
        &self.lock
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn store_file(directory: &Path) -> PathBuf {
        directory.join(STORE_FILE)
    }

    pub fn has_world(&self) -> bool {
        Self::store_file(&self.path).symlink_metadata().is_ok()
    }

    /// Reads the world as of its last save. A server may be running on it.
    pub fn read(path: &Path, options: &LoadOptions) -> Result<Dump, StoreError> {
        read_with(path, |database| match database.version {
            1 => version_1::load(&database, options),
            _ => {
                let mut reader = Reader::new(database)?;
                let save = reader.catalog.latest().number;
                loading::load(&mut reader, save, options).map(|(dump, _)| dump)
            }
        })
    }
}

pub(super) fn existing_store(directory: &Path) -> Result<PathBuf, StoreError> {
    let file = Directory::store_file(directory);
    match file.symlink_metadata() {
        Err(error) if error.kind() != io::ErrorKind::PermissionDenied => {
            Err(StoreError::NoWorld { path: directory.into() })
        }
        _ => Ok(file),
    }
}

/// An ordinary reader writes to the directory, and needs to if a server may be running. So a store that was shut
/// down cleanly is first read with no lock, as is any that cannot be read otherwise. That counts only if the files
/// have not changed meanwhile, so `read` may be called twice.
pub(super) fn read_with<T>(
    directory: &Path,
    mut read: impl FnMut(Database) -> Result<T, Trouble>,
) -> Result<T, StoreError> {
    let file = existing_store(directory)?;
    let log = with_suffix(&file, "-wal");
    let stamps = || {
        [&file, &log].map(|file| file.metadata().and_then(|about| Ok((about.modified()?, about.len()))).ok())
    };
    let read_at_rest = |read: &mut dyn FnMut(Database) -> Result<T, Trouble>| {
        let before = stamps();
        let outcome = Database::open_at_rest(&file, before[1].is_some()).and_then(read);
        (stamps() == before).then_some(outcome)
    };
    let outcome = match (!log.exists()).then(|| read_at_rest(&mut read)).flatten() {
        Some(outcome) => outcome,
        None => match Database::open_to_read(&file) {
            Err(trouble @ Trouble::Failed(_)) => read_at_rest(&mut read).unwrap_or(Err(trouble)),
            opened => opened.and_then(read),
        },
    };
    outcome.map_err(|trouble| explain(trouble, directory))
}

pub(super) fn explain(trouble: Trouble, directory: &Path) -> StoreError {
    let path = Directory::store_file(directory);
    match trouble {
        Trouble::Newer(found) => StoreError::Newer { path, found, known: database::VERSION },
        Trouble::Damaged(cause) => {
            StoreError::Damaged { path, cause, backups: super::backups::folder(directory) }
        }
        Trouble::OtherDialect => StoreError::OtherDialect { path },
        Trouble::Failed(cause) => StoreError::Failed { path, cause },
    }
}
