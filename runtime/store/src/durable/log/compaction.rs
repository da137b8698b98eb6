//! Merging runs, a little at a time, so that saves can be committed in between.

use super::catalog::{Catalog, total_bytes, total_unpacked_bytes};
use super::database::{Database, Trouble};
use super::key::{Key, Space};
use super::merge::Merge;
use super::run::{Run, RunWriter, SaveNumber, Version};

/// How many runs are worth a merge.
const WIDTH: usize = 16;
/// Runs below this size count as equal.
const SMALL_BYTES: u64 = 64 << 10;
/// Until newer runs come to this much, waiting for more saves rewriting the same rows, and costs a start little.
pub const MOST_PUT_OFF: u64 = 128 << 20;
/// Each run that is being read takes a block of memory.
const MOST_HISTORY_RUNS: usize = 256;

/// The unpacked bytes of the oldest generation and of all the others, and how much of those one merge should take.
fn backlog(catalog: &Catalog, has_room: bool) -> [u64; 3] {
    let oldest = catalog.generations().next().map_or(0, total_unpacked_bytes);
    let portion = oldest.max(if has_room { MOST_PUT_OFF } else { MOST_PUT_OFF / 8 });
    [oldest, total_unpacked_bytes(&catalog.current) - oldest, portion]
}

/// A restart loses the merge that was under way, so many of them leave a backlog that slows every start.
pub fn is_far_behind(catalog: &Catalog, has_room: bool) -> bool {
    let [_, newer, portion] = backlog(catalog, has_room);
    newer > 2 * portion
}

/// The newest current runs, if they have come to outweigh the one before them. So each byte is rewritten a
/// logarithmic number of times, and a start reads not much more than the world.
pub fn current_runs_to_merge(catalog: &Catalog, has_room: bool) -> Option<&[Run]> {
    const FEWEST_FOR_ALL: usize = 4;
    let [oldest, newer, portion] = backlog(catalog, has_room);
    let fewest = if has_room && newer < MOST_PUT_OFF { WIDTH } else { FEWEST_FOR_ALL };
    if newer >= (oldest / 2).max(SMALL_BYTES * 16) && catalog.generations().count() >= fewest {
        // A backlog goes in portions, so that a restart loses only one.
        let mut taken = 0;
        let first = catalog.generations().take_while(|runs| {
            let before = taken;
            taken += total_unpacked_bytes(runs);
            before < oldest + portion
        });
        return Some(&catalog.current[..first.map(<[Run]>::len).sum()]);
    }
    let mut weight = 0;
    let alike: Vec<&[Run]> = (catalog.generations().rev())
        .take_while(|runs| {
            let bytes = total_unpacked_bytes(runs);
            let is_alike = weight == 0 || bytes <= weight.max(SMALL_BYTES);
            weight += bytes;
            is_alike
        })
        .collect();
    let count: usize = alike.iter().map(|runs| runs.len()).sum();
    (alike.len() >= WIDTH).then(|| &catalog.current[catalog.current.len() - count..])
}

/// Neighbouring history runs that are small, or that have lost half of their saves.
pub fn history_runs_to_merge(catalog: &Catalog, is_urgent: bool) -> Option<&[Run]> {
    const WORTH_REWRITING: u64 = 16 << 20;
    let has_thinned = |run: &Run| run.kept_saves > 0 && catalog.kept_saves_of(run) * 2 <= run.kept_saves;
    let is_loose = |run: &Run| run.bytes < SMALL_BYTES || has_thinned(run);
    let is_worth_it = |runs: &&[Run]| {
        let thinned: Vec<Run> = runs.iter().copied().filter(has_thinned).collect();
        is_loose(&runs[0])
            && (runs.len() >= WIDTH || total_bytes(&thinned) >= if is_urgent { 1 } else { WORTH_REWRITING })
    };
    let runs = catalog.history.chunk_by(|left, right| is_loose(left) && is_loose(right)).find(is_worth_it)?;
    Some(&runs[..runs.len().min(MOST_HISTORY_RUNS)])
}

pub struct Compaction {
    pub inputs: Vec<Run>,
    merge: Merge,
    current: RunWriter,
    history: RunWriter,
    /// The saves that were kept when it began. Later ones are after all of its versions' ends.
    kept: Vec<SaveNumber>,
    /// No older current run is left out, so a deletion hides nothing that lacks an end.
    has_oldest_run: bool,
    last_seen: Option<(Key, SaveNumber)>,
}

impl Compaction {
    /// It uses two run ids, from `first_id` on.
    pub fn new(
        database: &Database,
        catalog: &Catalog,
        inputs: &[Run],
        first_id: i64,
    ) -> Result<Self, Trouble> {
        let [first_save, last_save] = [inputs[0].first_save, inputs[inputs.len() - 1].last_save];
        let history =
            Run { id: first_id + 1, is_history: true, first_save: SaveNumber::MAX, ..Run::default() };
        Ok(Self {
            inputs: inputs.into(),
            merge: Merge::new(database, inputs, None)?,
            current: RunWriter::new(Run { id: first_id, first_save, last_save, ..Run::default() })?,
            history: RunWriter::new(history)?,
            kept: catalog.saves.iter().map(|save| save.number).collect(),
            has_oldest_run: !inputs[0].is_history && first_save == 1,
            last_seen: None,
        })
    }

    pub fn outputs(&self) -> [Run; 2] {
        [self.current.run, self.history.run]
    }

    /// Gives the new runs once there is no more to do.
    pub fn step(&mut self, database: &Database) -> Result<Option<Vec<Run>>, Trouble> {
        const STEP_BYTES: usize = 2 << 20;
        const BYTES_PER_VERSION: usize = 32;
        let mut work = 0;
        while let Some(version) = self.merge.version() {
            let successor = self.last_seen.replace((version.key, version.save));
            let end = match version.key.space {
                Space::Events => Some(version.save),
                _ => version.end.or(successor.filter(|(key, _)| *key == version.key).map(|(_, save)| save)),
            };
            match end {
                _ if version.row.is_none() && self.has_oldest_run => {}
                None => self.current.add(database, version)?,
                Some(end) if is_needed(&self.kept, &version, end) => {
                    let run = &mut self.history.run;
                    run.first_save = run.first_save.min(end);
                    run.last_save = run.last_save.max(end);
                    self.history.add(database, Version { end: Some(end), ..version })?;
                }
                Some(_) => {}
            }
            work += BYTES_PER_VERSION + version.row.map_or(0, <[u8]>::len);
            self.merge.advance(database)?;
            if work >= STEP_BYTES {
                return Ok(None);
            }
        }
        let current = Some(self.current.finish(database)?).filter(|_| !self.inputs[0].is_history);
        let history = Some(self.history.finish(database)?).filter(|run| run.blocks > 0);
        Ok(Some(current.into_iter().chain(history).collect()))
    }
}

fn is_needed(kept: &[SaveNumber], version: &Version, end: SaveNumber) -> bool {
    match version.key.space {
        Space::Events => version.save > kept[0],
        _ => kept.get(kept.partition_point(|&save| save < version.save)).is_some_and(|&save| save < end),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_is_hurried_and_merged_in_portions_from_the_oldest() {
        let catalog = |count| {
            let run =
                |save| Run { first_save: save, last_save: save, unpacked_bytes: 4 << 20, ..Run::default() };
            Catalog { saves: Vec::new(), current: (1..=count).map(run).collect(), history: Vec::new() }
        };
        for (count, has_room, merged, is_behind) in [
            (4, true, 0, false),
            (4, false, 4, false),
            (16, true, 16, false),
            (100, true, 33, true),
            (100, false, 5, true),
        ] {
            let catalog = catalog(count);
            let saves: Vec<_> = current_runs_to_merge(&catalog, has_room)
                .into_iter()
                .flatten()
                .map(|run| run.last_save)
                .collect();
            assert_eq!(saves, (1..=merged).collect::<Vec<_>>());
            assert_eq!(is_far_behind(&catalog, has_room), is_behind);
        }
    }
}
