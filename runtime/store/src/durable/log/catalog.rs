//! Which saves are kept, and which runs there are.

use super::batch::Batch;
use super::database::{Database, Trouble};
use super::run::{Run, RunWriter, SaveNumber, Version};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Save {
    pub number: SaveNumber,
    /// In microseconds since 1970. A later save has an earlier time if the clock was set back.
    pub time: u64,
}

/// Everything is in order of age. There is always a save.
pub struct Catalog {
    pub saves: Vec<Save>,
    pub current: Vec<Run>,
    pub history: Vec<Run>,
}

impl Catalog {
    pub fn read(database: &Database) -> Result<Self, Trouble> {
        let saves = database.saves()?.into_iter().map(|(number, time)| Save { number, time: time as u64 });
        let mut catalog = Catalog { saves: saves.collect(), current: Vec::new(), history: Vec::new() };
        database.each_row("runs", |id, bytes| {
            let run =
                Run::from_bytes(id, bytes).ok_or_else(|| Trouble::nonsense(format_args!("run {id}")))?;
            if run.is_history { &mut catalog.history } else { &mut catalog.current }.push(run);
            Ok(())
        })?;
        catalog.sort();
        let follows = |last, runs: &[Run]| (runs[0].first_save == last + 1).then_some(runs[0].last_save);
        let last_covered = catalog.generations().try_fold(0, follows);
        match catalog.saves.last() {
            Some(latest) if last_covered == Some(latest.number) => Ok(catalog),
            _ => Err(Trouble::Damaged("some of its saves are missing".into())),
        }
    }

    fn sort(&mut self) {
        self.current.sort_by_key(|run| run.last_save);
        self.history.sort_by_key(|run| run.last_save);
    }

    pub fn add_runs(&mut self, runs: impl IntoIterator<Item = Run>) {
        for run in runs {
            if run.is_history { &mut self.history } else { &mut self.current }.push(run);
        }
        self.sort();
    }

    pub fn remove_runs(&mut self, runs: &[Run]) {
        let ids: foldhash::HashSet<i64> = runs.iter().map(|run| run.id).collect();
        self.current.retain(|run| !ids.contains(&run.id));
        self.history.retain(|run| !ids.contains(&run.id));
    }

    /// The current runs, with those of one save together. Only an import has several.
    pub fn generations(&self) -> impl DoubleEndedIterator<Item = &[Run]> {
        self.current.chunk_by(|left, right| left.last_save == right.last_save)
    }

    pub fn latest(&self) -> Save {
        *self.saves.last().expect("there is always a save")
    }

    /// The save that stood at that time.
    pub fn save_at(&self, time: u64) -> Option<Save> {
        self.saves.iter().rev().find(|save| save.time <= time).copied()
    }

    pub fn earliest_time(&self) -> u64 {
        self.saves.iter().map(|save| save.time).min().expect("there is always a save")
    }

    /// The runs that may have a version of that save or a later one.
    pub fn runs_since(&self, save: SaveNumber) -> Vec<Run> {
        self.current.iter().chain(self.history.iter().filter(|run| run.last_save > save)).copied().collect()
    }

    /// How many kept saves may need the versions that ended during a history run's saves, apart from long-lived ones.
    pub fn kept_saves_of(&self, run: &Run) -> u64 {
        let before = |number| self.saves.partition_point(|save| save.number < number);
        (before(run.last_save) - before(run.first_save - 1)) as u64
    }
}

pub fn total_bytes(runs: &[Run]) -> u64 {
    runs.iter().map(|run| run.bytes).sum()
}

pub fn total_unpacked_bytes(runs: &[Run]) -> u64 {
    runs.iter().map(|run| run.unpacked_bytes).sum()
}

pub fn register(database: &Database, run: Run) -> Result<(), Trouble> {
    database.add_row("runs", run.id, &run.to_bytes())
}

/// Writes a batch as the run with that id.
pub fn write_save(database: &Database, id: i64, save: Save, batch: &Batch) -> Result<Run, Trouble> {
    let mut writer =
        RunWriter::new(Run { id, first_save: save.number, last_save: save.number, ..Run::default() })?;
    for (key, row) in batch.sorted() {
        writer.add(database, Version { key, save: save.number, end: None, row })?;
    }
    let run = writer.finish(database)?;
    register(database, run)?;
    database.add_save(save.number, save.time as i64)?;
    Ok(run)
}
