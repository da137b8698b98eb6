//! A world's directory: who holds it, and how a store comes to be in it.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use stampede_engine::Engine;

use super::database::{self, Database, Trouble};
use super::saving::Saved;
use super::{Store, loading};
use crate::error::StoreError;
use crate::read::{Dump, LoadOptions};
use crate::replacement::{sync_directory_of, with_suffix};

const STORE_FILE: &str = "world.sqlite";

/// What SQLite adds to the file's name for its log and the log's index.
const COMPANIONS: [&str; 2] = ["-wal", "-shm"];

/// A directory that no other server can use while this lives.
pub struct Directory {
    path: PathBuf,
    _lock: File,
}

/// A loaded store that has yet to be given the VM made of its world.
pub struct Opened {
    directory: Directory,
    saved: Saved,
}

impl Directory {
    /// Makes the directory if it is missing, for its owner's eyes only: it will hold password hashes.
    pub fn lock(path: &Path) -> Result<Self, StoreError> {
        let failed = |error: io::Error| StoreError::Failed { path: path.into(), cause: error.to_string() };
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        let lock = File::open(path).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse { path: path.into() }),
            Err(TryLockError::Error(error)) => Err(failed(error)),
        }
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
        Self::read_at_rest(path, options).map_or_else(|| Ok(Self::load(path, options)?.0), Ok)
    }

    /// Reads a store that was shut down cleanly without writing to its directory, which an ordinary reader does.
    /// None if that fails, or if a server may have started on it meanwhile.
    fn read_at_rest(path: &Path, options: &LoadOptions) -> Option<Dump> {
        let file = Self::store_file(path);
        let at_rest_since =
            || file.metadata().ok()?.modified().ok().filter(|_| !with_suffix(&file, "-wal").exists());
        let before = at_rest_since()?;
        let (dump, _) = loading::load(&Database::open_immutable(&file).ok()?, options).ok()?;
        (at_rest_since() == Some(before)).then_some(dump)
    }

    pub fn open(self, options: &LoadOptions) -> Result<(Dump, Opened), StoreError> {
        let (dump, saved) = Self::load(&self.path, options)?;
        Ok((dump, Opened { directory: self, saved }))
    }

    fn load(path: &Path, options: &LoadOptions) -> Result<(Dump, Saved), StoreError> {
        let file = Self::store_file(path);
        if file.symlink_metadata().is_err_and(|error| error.kind() != io::ErrorKind::PermissionDenied) {
            return Err(StoreError::NoWorld { path: path.into() });
        }
        let loaded = Database::open_to_read(&file).and_then(|database| loading::load(&database, options));
        loaded.map(|(dump, ledger)| (dump, Saved::with(ledger))).map_err(|trouble| explain(trouble, path))
    }

    /// Stores the VM's world. Until all of it is on disk, the directory has no world.
    pub fn create(self, engine: &mut Engine) -> Result<Store, StoreError> {
        if self.has_world() {
            return Err(StoreError::Occupied { path: self.path });
        }
        let file = Self::store_file(&self.path);
        let (draft, mut saved) = (with_suffix(&file, ".new"), Saved::default());
        if let Err(error) = fill(&draft, &file, engine, &mut saved) {
            // The next attempt removes it in any case.
            let _ = fs::remove_file(&draft);
            return Err(StoreError::Failed { path: file, cause: error.to_string() });
        }
        Opened { directory: self, saved }.attach(engine)
    }
}

fn fill(draft: &Path, file: &Path, engine: &Engine, saved: &mut Saved) -> io::Result<()> {
    // A log left by a store that was deleted would be played into the new one.
    let leftovers =
        COMPANIONS.iter().flat_map(|suffix| [with_suffix(draft, suffix), with_suffix(file, suffix)]);
    for leftover in leftovers.chain([draft.into()]).filter(|path| path.symlink_metadata().is_ok()) {
        fs::remove_file(leftover)?;
    }
    let created = File::options().write(true).create_new(true).mode(0o600).open(draft)?;
    let mut database = Database::create(draft).map_err(io::Error::other)?;
    let filled = saved.everything(engine, |mut batch| {
        batch.retain(|_, data| data.is_some());
        database.apply(&batch)
    });
    filled.and_then(|()| database.seal()).map_err(io::Error::other)?;
    created.sync_all()?;
    fs::rename(draft, file)?;
    sync_directory_of(file)
}

impl Opened {
    /// Call it once the waiting tasks are restored, and before anything changes the world.
    pub fn attach(self, engine: &mut Engine) -> Result<Store, StoreError> {
        let path = self.directory.path.clone();
        let database = Database::open_to_write(&Directory::store_file(&path));
        let store = database.and_then(|database| {
            Store::start(self.directory, database, self.saved, engine)
                .map_err(|error| Trouble::Failed(error.to_string()))
        });
        store.map_err(|trouble| explain(trouble, &path))
    }
}

fn explain(trouble: Trouble, directory: &Path) -> StoreError {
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
