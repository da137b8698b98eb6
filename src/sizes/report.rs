//! Picks the largest things and those that grew most. The types here are the JSON's.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::Path;

use serde::{Serialize, Serializer};
use stampede_tasks::records::TaskRecord;
use stampede_vm::Vm;

use super::census::{Census, Size, Table};
use super::labels::{GroupLabel, Labeller, ObjectLabel, OwnerLabel, PropertyLabel, TaskLabel};
use crate::output::printable;

#[derive(Serialize)]
pub struct Report {
    pub total: Total,
    #[serde(flatten)]
    pub largest: Rankings,
    pub growth: Option<Growth>,
}

#[derive(Serialize)]
pub struct Total {
    pub bytes: u64,
    pub objects: u64,
    pub tasks: u64,
}

#[derive(Serialize)]
pub struct Growth {
    #[serde(flatten)]
    pub baseline: Baseline,
    pub total_before: Total,
    #[serde(flatten)]
    pub most: Rankings,
}

/// The earlier world. Times are in microseconds.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Baseline {
    History {
        #[serde(serialize_with = "in_seconds")]
        since: u64,
        #[serde(serialize_with = "in_seconds")]
        saved_at: u64,
        /// The history does not go back as far as was asked.
        is_earliest: bool,
    },
    File {
        against: String,
    },
}

impl Baseline {
    pub fn of_file(file: &Path) -> Self {
        Self::File { against: printable(&file.to_string_lossy()) }
    }
}

fn in_seconds<S: Serializer>(micros: &u64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(*micros as f64 / 1e6)
}

#[derive(Serialize)]
pub struct Rankings {
    pub properties: Vec<Row<PropertyLabel>>,
    pub objects: Vec<Row<ObjectLabel>>,
    pub owners: Vec<Row<OwnerLabel>>,
    pub tasks: Vec<Row<TaskLabel>>,
    pub task_groups: Vec<Row<GroupLabel>>,
}

#[derive(Serialize)]
pub struct Row<Label> {
    #[serde(flatten)]
    pub label: Label,
    #[serde(flatten)]
    pub figures: Figures,
}

#[derive(Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum Figures {
    Size { bytes: u64 },
    Growth { before: u64, after: u64, change: u64 },
}

impl Report {
    /// Whatever grew is in the present world, so only that is needed for names.
    pub fn new(
        vm: &Vm,
        tasks: &[TaskRecord],
        now: &Census,
        earlier: Option<(Census, Baseline)>,
        top: usize,
    ) -> Self {
        let labeller = Labeller::new(vm, tasks);
        let growth = earlier.map(|(before, baseline)| Growth {
            baseline,
            total_before: Total::of(&before),
            most: Rankings::of(now, Some(&before), top, &labeller),
        });
        Self { total: Total::of(now), largest: Rankings::of(now, None, top, &labeller), growth }
    }
}

impl Total {
    fn of(census: &Census) -> Self {
        Self {
            bytes: census.owners.total_bytes(),
            objects: census.objects.rows().len() as u64,
            tasks: census.tasks.rows().len() as u64,
        }
    }
}

impl Rankings {
    fn of(now: &Census, before: Option<&Census>, top: usize, labeller: &Labeller) -> Self {
        let censuses = Censuses { now, before, top };
        Self {
            properties: censuses.rank(|census| &census.properties, |key, size| labeller.property(key, size)),
            objects: censuses.rank(|census| &census.objects, |&id, _| labeller.object(id)),
            owners: censuses.rank(|census| &census.owners, |&id, size| labeller.owner(id, size)),
            tasks: censuses.rank(|census| &census.tasks, |&id, size| labeller.task(id, size)),
            task_groups: censuses.rank(|census| &census.task_groups, |key, size| labeller.group(key, size)),
        }
    }
}

struct Censuses<'a> {
    now: &'a Census,
    /// With one, things are ranked by their growth.
    before: Option<&'a Census>,
    top: usize,
}

impl Censuses<'_> {
    /// The most first, and equals in the order of their keys.
    fn rank<K: Ord, Label>(
        &self,
        table: impl Fn(&Census) -> &Table<K>,
        label: impl Fn(&K, Size) -> Label,
    ) -> Vec<Row<Label>> {
        let rows = table(self.now).rows();
        let mut best = BinaryHeap::new();
        for (place, (key, size)) in rows.iter().enumerate() {
            let before = self.before.map_or(0, |census| table(census).get(key).bytes);
            if size.bytes > before {
                best.push((Reverse(size.bytes - before), place));
            }
            if best.len() > self.top {
                best.pop();
            }
        }
        let row = |(Reverse(change), place): (Reverse<u64>, usize)| {
            let (key, size) = &rows[place];
            let figures = match self.before {
                None => Figures::Size { bytes: size.bytes },
                Some(_) => Figures::Growth { before: size.bytes - change, after: size.bytes, change },
            };
            Row { label: label(key, *size), figures }
        };
        best.into_sorted_vec().into_iter().map(row).collect()
    }
}
