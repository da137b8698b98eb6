//! Reads the rows as they were at any kept save, while a server may go on writing.

use std::ops::RangeInclusive;
use std::sync::mpsc;

use super::batch::Batch;
use super::catalog::{Catalog, total_unpacked_bytes};
use super::database::{Database, Trouble};
use super::key::{Key, Space};
use super::merge::Merge;
use super::run::{SaveNumber, Version};

pub struct Reader {
    database: Database,
    pub catalog: Catalog,
}

impl Reader {
    pub fn new(database: Database) -> Result<Self, Trouble> {
        database.hold_snapshot()?;
        Ok(Self { catalog: Catalog::read(&database)?, database })
    }

    /// About how many bytes the rows of one save come to.
    pub fn size(&self) -> u64 {
        total_unpacked_bytes(&self.catalog.current)
    }

    /// The versions of these keys, newest first: all that stood at `since` or later, and perhaps older ones.
    pub fn each_version(
        &self,
        keys: RangeInclusive<Key>,
        since: SaveNumber,
        mut visit: impl FnMut(Version) -> Result<(), Trouble>,
    ) -> Result<(), Trouble> {
        let mut merge = Merge::new(&self.database, &self.catalog.runs_since(since), Some(*keys.start()))?;
        while let Some(version) = merge.version().filter(|version| version.key <= *keys.end()) {
            visit(version)?;
            merge.advance(&self.database)?;
        }
        Ok(())
    }

    /// The rows under these keys at one save, in order.
    pub fn each_row(
        &self,
        keys: RangeInclusive<Key>,
        save: SaveNumber,
        mut visit: impl FnMut(Key, &[u8]) -> Result<(), Trouble>,
    ) -> Result<(), Trouble> {
        let mut decided = None;
        self.each_version(keys, save, |version| {
            if version.save > save || decided.replace(version.key) == Some(version.key) {
                return Ok(());
            }
            match version.row.filter(|_| version.end.is_none_or(|end| save < end)) {
                Some(row) => visit(version.key, row),
                None => Ok(()),
            }
        })
    }

    /// All the rows but events. Another thread reads and unpacks them meanwhile.
    pub fn each_row_of_world(
        &mut self,
        save: SaveNumber,
        mut visit: impl FnMut(Key, &[u8]) -> Result<(), Trouble>,
    ) -> Result<(), Trouble> {
        const BATCH_BYTES: usize = 1 << 20;
        const BATCHES_AHEAD: usize = 8;
        let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
        let read = move || {
            let reader: &mut Reader = self;
            // The receiver goes only when it has trouble of its own to report.
            let send = |batch| sender.send(batch).map_err(|error| Trouble::Failed(error.to_string()));
            let keys = Space::LargeValues.key(i64::MIN, 0)..=Space::Tasks.key(i64::MAX, i64::MAX);
            let mut batch = Batch::default();
            reader.each_row(keys, save, |key, row| {
                batch.add(key, Some(row));
                if batch.bytes() >= BATCH_BYTES { send(std::mem::take(&mut batch)) } else { Ok(()) }
            })?;
            send(batch)
        };
        std::thread::scope(|scope| {
            let reading = std::thread::Builder::new().name("store".into()).spawn_scoped(scope, read)?;
            for batch in batches {
                batch.rows().try_for_each(|(key, row)| visit(key, row.unwrap_or_default()))?;
            }
            reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}
