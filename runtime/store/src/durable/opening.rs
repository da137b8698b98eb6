//! How a store comes to be in a directory, and is opened to be written.

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use stampede_engine::Engine;

use super::directory::{Directory, existing_store, explain};
use super::log::catalog::{self, Save};
use super::log::database::{Database, Sync, Trouble};
use super::log::reader::Reader;
use super::log::retention::Retention;
use super::log::writer::Writer;
use super::saving::Saver;
use super::store::Store;
use super::{loading, version_1};
use crate::error::StoreError;
use crate::read::{Dump, LoadOptions};
use crate::replacement::{sync_directory_of, with_suffix};

/// What SQLite adds to the file's name for its log, the log's index and its other kind of journal.
const COMPANIONS: [&str; 3] = ["-wal", "-shm", "-journal"];

/// A loaded store that has yet to be given the VM made of its world.
pub struct Opened {
    directory: Directory,
    /// None for an older format, which is then replaced.
    saver: Option<Saver>,
}

impl Directory {
    pub fn open(self, options: &LoadOptions) -> Result<(Dump, Opened), StoreError> {
        let load = |database: Database| {
            if database.version == 1 {
                return version_1::load(&database, options).map(|dump| (dump, None));
            }
            let mut reader = Reader::new(database)?;
            let save = reader.catalog.latest().number;
            let (dump, remainder) = loading::load(&mut reader, save, options)?;
            let saver = remainder.into_saver(&dump.world);
            Ok((dump, Some(saver)))
        };
        let loaded = Database::open_to_read(&existing_store(self.path())?).and_then(load);
        let (dump, saver) = loaded.map_err(|trouble| explain(trouble, self.path()))?;
        Ok((dump, Opened { directory: self, saver }))
    }

    /// Stores the VM's world. Until all of it is on disk, the directory has no world.
    pub fn create(self, engine: &mut Engine, retention: Retention) -> Result<Store, StoreError> {
        if self.has_world() {
            return Err(StoreError::Occupied { path: self.path().into() });
        }
        Opened { directory: self, saver: None }.attach(engine, Some(retention))
    }
}

impl Opened {
    /// Whether attaching will rewrite the store in today's format.
    pub fn needs_migration(&self) -> bool {
        self.saver.is_none()
    }

    /// Call it once the waiting tasks are restored, and before anything changes the world. With no `retention`, the
    /// history is added to and otherwise left as it is.
    pub fn attach(self, engine: &mut Engine, retention: Option<Retention>) -> Result<Store, StoreError> {
        self.start(engine, retention, false)
    }

    /// Like [`attach`](Self::attach), for a store that the server being replaced goes back to if this one fails.
    ///
    /// That server remembers where everything in the file is, so nothing may be written until it has let go: the
    /// store starts [held](Store::hold), and a release that migrates the format must put that off until then too.
    pub fn attach_held(self, engine: &mut Engine, retention: Retention) -> Result<Store, StoreError> {
        if self.needs_migration() {
            let path = Directory::store_file(self.directory.path());
            return Err(StoreError::Failed { path, cause: "it is not the store that is in use".into() });
        }
        self.start(engine, Some(retention), true)
    }

    fn start(
        self,
        engine: &mut Engine,
        retention: Option<Retention>,
        is_held: bool,
    ) -> Result<Store, StoreError> {
        engine.vm.world.track_changes();
        engine.vm.world.events.is_enabled = retention.is_none_or(|retention| !retention.keep.is_zero());
        engine.host.tasks.track_changes();
        let path = self.directory.path().to_owned();
        let file = Directory::store_file(&path);
        let clock = engine.host.tasks.clock.clone();
        let start = || {
            let saver =
                self.saver.map_or_else(|| write_afresh(&file, engine, clock.to_wall(clock.now())), Ok)?;
            let database = Database::open_to_write(&file)?;
            Ok((Writer::start(database, &path, retention, clock.to_wall(clock.now()), is_held)?, saver))
        };
        let (writer, saver) = start().map_err(|trouble| explain(trouble, &path))?;
        Ok(Store::new(self.directory, writer, saver, clock))
    }
}

/// Writes a new store beside the file, and then gives it that name. A kill leaves either the old one or the new.
fn write_afresh(file: &Path, engine: &mut Engine, time: u64) -> Result<Saver, Trouble> {
    let draft = with_suffix(file, ".new");
    let mut write = || {
        remove_with_suffixes(&draft, &[&COMPANIONS[..], &[""]].concat())?;
        let created = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        let database = Database::create(&draft)?;
        let mut run = 0;
        let saver = Saver::everything(engine, |batch| {
            run += 1;
            let write = || catalog::write_save(&database, run, Save { number: 1, time }, &batch);
            database.transaction(Sync::Later, write).map(drop)
        })?;
        database.seal()?;
        created.sync_all()?;
        if let Ok(old) = file.metadata() {
            created.set_permissions(old.permissions())?;
            Database::open_to_write(file)?.absorb_log()?;
        }
        // A log left by another store would be played into the new one.
        remove_with_suffixes(file, &COMPANIONS)?;
        sync_directory_of(file)?;
        fs::rename(&draft, file)?;
        sync_directory_of(file)?;
        Ok(saver)
    };
    write().map_err(|trouble: Trouble| {
        // The next attempt removes it in any case.
        let _ = fs::remove_file(&draft);
        Trouble::Failed(trouble.to_string())
    })
}

fn remove_with_suffixes(file: &Path, suffixes: &[&str]) -> std::io::Result<()> {
    let files = suffixes.iter().map(|suffix| with_suffix(file, suffix));
    files.filter(|file| file.symlink_metadata().is_ok()).try_for_each(fs::remove_file)
}
