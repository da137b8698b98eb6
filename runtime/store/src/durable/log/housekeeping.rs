//! Commits saves, and between them thins the history, compacts and frees space, in short steps.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::process::{Resource, getrlimit};

use super::batch::Batch;
use super::catalog::{self, Catalog, Save, total_bytes, total_unpacked_bytes};
use super::compaction::{self, Compaction};
use super::database::{Database, Sync, Trouble};
use super::gauges::Gauges;
use super::retention::{MOST_SQUEEZES, Retention};
use super::run::Run;

/// Compaction may write this much a second, and half as much again as the saves do.
const BYTES_PER_SECOND: f64 = 1.5e6;
const STEP_BYTES: u64 = 1 << 20;
const WARNING_INTERVAL: Duration = Duration::from_secs(3600);

/// When the next step is due, if no save comes first.
pub enum Next {
    After(Duration),
    /// There is nothing to do until then.
    TidyFor(Duration),
}

pub struct Housekeeper {
    database: Database,
    directory: PathBuf,
    catalog: Catalog,
    /// None leaves the history as it is.
    retention: Option<Retention>,
    gauges: Arc<Gauges>,
    last_run_id: i64,
    compaction: Option<Compaction>,
    /// Runs that are not in the catalogue, and may still have blocks.
    garbage: Vec<Run>,
    squeezes: u32,
    /// The bytes that compaction may write, as of a moment.
    credit: (f64, Instant),
    /// The time by the saves' clock, as of a moment.
    time: (u64, Instant),
    last_warning: Option<Instant>,
}

impl Housekeeper {
    pub fn new(
        database: Database,
        directory: PathBuf,
        retention: Option<Retention>,
        now: u64,
    ) -> Result<Self, Trouble> {
        let catalog = Catalog::read(&database)?;
        let known: foldhash::HashSet<i64> = catalog.runs_since(0).iter().map(|run| run.id).collect();
        let mut garbage = Vec::new();
        let mut last_run_id = 0;
        while let Some(id) = database.next_run_with_blocks(last_run_id)? {
            garbage.extend((!known.contains(&id)).then_some(Run { id, ..Run::default() }));
            last_run_id = id;
        }
        let housekeeper = Self {
            database,
            directory,
            catalog,
            retention,
            gauges: Arc::default(),
            last_run_id: known.into_iter().fold(last_run_id, i64::max),
            compaction: None,
            garbage,
            squeezes: 0,
            credit: (0.0, Instant::now()),
            time: (now, Instant::now()),
            last_warning: None,
        };
        housekeeper.publish();
        Ok(housekeeper)
    }

    pub fn gauges(&self) -> Arc<Gauges> {
        self.gauges.clone()
    }

    fn publish(&self) {
        self.gauges.last_save_time.store(self.catalog.latest().time, Relaxed);
        self.gauges.world_bytes.store(total_bytes(&self.catalog.current), Relaxed);
        self.gauges.history_bytes.store(total_bytes(&self.catalog.history), Relaxed);
        self.gauges.history_start.store(self.catalog.saves[0].time, Relaxed);
    }

    fn now(&self) -> u64 {
        self.time.0 + self.time.1.elapsed().as_micros() as u64
    }

    pub fn commit(&mut self, time: u64, batch: &Batch) -> Result<(), Trouble> {
        self.time = (time, Instant::now());
        self.try_commit(time, batch).or_else(|_| {
            // If these fail too, the next attempt says so.
            let _ = self.make_room(batch.bytes() as u64);
            self.try_commit(time, batch)
        })
    }

    fn try_commit(&mut self, time: u64, batch: &Batch) -> Result<(), Trouble> {
        let save = Save { number: self.catalog.latest().number + 1, time };
        // A commit that reports failure may have reached the disk. Trying again writes the same rows in its place.
        let id = self.last_run_id + 1;
        let database = &self.database;
        let run = database.transaction(Sync::Now, || catalog::write_save(database, id, save, batch))?;
        self.last_run_id = id;
        self.catalog.saves.push(save);
        self.catalog.current.push(run);
        self.credit = (self.credit() + 1.5 * run.bytes as f64, Instant::now());
        self.gauges.saves.fetch_add(1, Relaxed);
        self.gauges.bytes_saved.fetch_add(run.bytes, Relaxed);
        self.publish();
        Ok(())
    }

    /// Frees what can be freed at once, for a save that may have failed for want of space.
    fn make_room(&mut self, needed: u64) -> Result<(), Trouble> {
        self.abandon_compaction();
        let _ = self.database.shrink_log();
        if let Some(retention) = self.retention {
            self.forget(retention, needed)?;
        }
        while !self.garbage.is_empty() {
            self.delete_garbage()?;
            self.database.shrink_log()?;
        }
        Ok(())
    }

    /// It builds up for a second at most.
    fn credit(&self) -> f64 {
        let (credit, then) = self.credit;
        (credit + then.elapsed().as_secs_f64() * BYTES_PER_SECOND).min(credit.max(BYTES_PER_SECOND))
    }

    fn spend(&mut self, bytes: u64) {
        self.credit = (self.credit() - bytes as f64, Instant::now());
        self.gauges.bytes_compacted.fetch_add(bytes, Relaxed);
    }

    pub fn step(&mut self) -> Result<Next, Trouble> {
        let Some(retention) = self.retention else { return Ok(Next::TidyFor(Duration::MAX)) };
        let outcome = self.try_step(retention).inspect_err(|_| self.abandon_compaction());
        self.publish();
        outcome
    }

    fn try_step(&mut self, retention: Retention) -> Result<Next, Trouble> {
        let is_short_of_space = self.forget(retention, 0)?;
        if !self.garbage.is_empty() {
            return self.delete_garbage().map(|()| Next::After(Duration::ZERO));
        }
        let has_room = retention.limit_for(total_bytes(&self.catalog.current)) >= compaction::MOST_PUT_OFF
            && self.shortage(compaction::MOST_PUT_OFF)? == 0;
        if compaction::is_far_behind(&self.catalog, has_room) {
            self.credit = (BYTES_PER_SECOND, Instant::now());
        }
        if self.compaction.is_none() {
            self.compaction = self.next_compaction(retention, has_room)?;
        }
        const USEFUL_SLACK: u64 = 64 << 20;
        let (size, slack) = self.database.size_and_slack()?;
        let has_slack = slack > if is_short_of_space { STEP_BYTES } else { USEFUL_SLACK.max(size / 4) };
        if self.compaction.is_none() && !has_slack {
            let expiry = retention.next_expiry(&self.catalog.saves);
            let delay = expiry.map(|time| Duration::from_micros(time.saturating_sub(self.now())));
            return Ok(Next::TidyFor(delay.unwrap_or(Duration::MAX)));
        }
        if let debt @ 0.0.. = -self.credit() {
            return Ok(Next::After(Duration::from_secs_f64(debt / BYTES_PER_SECOND)));
        }
        if self.compaction.is_some() {
            self.compact()?;
        } else {
            self.database.transaction(Sync::Later, || self.database.give_back(STEP_BYTES))?;
            self.spend(STEP_BYTES);
        }
        Ok(Next::After(Duration::ZERO))
    }

    fn next_compaction(
        &mut self,
        retention: Retention,
        has_room: bool,
    ) -> Result<Option<Compaction>, Trouble> {
        let catalog = &self.catalog;
        let limit = retention.limit_for(total_bytes(&catalog.current));
        let history_bytes = total_bytes(&catalog.history);
        let is_urgent = history_bytes > limit / 4 * 3;
        let thinning = compaction::history_runs_to_merge(catalog, is_urgent);
        // Detail goes before age does, or an hour's storm would push out a month.
        if thinning.is_none() && is_urgent {
            self.squeezes = MOST_SQUEEZES.min(self.squeezes + 1);
        } else if history_bytes < limit / 2 {
            self.squeezes = 0;
        }
        let Some(inputs) = thinning.or_else(|| compaction::current_runs_to_merge(catalog, has_room)) else {
            return Ok(None);
        };
        self.last_run_id += 2;
        Compaction::new(&self.database, catalog, inputs, self.last_run_id - 1).map(Some)
    }

    fn compact(&mut self) -> Result<(), Trouble> {
        let Self { database, catalog, compaction: Some(compaction), .. } = self else { return Ok(()) };
        let before = total_bytes(&compaction.outputs());
        let outputs = database.transaction(Sync::Later, || {
            let Some(mut outputs) = compaction.step(database)? else { return Ok(None) };
            for run in &mut outputs {
                run.kept_saves = if run.is_history { catalog.kept_saves_of(run) } else { 0 };
                catalog::register(database, *run)?;
            }
            compaction.inputs.iter().try_for_each(|run| database.delete_row("runs", run.id))?;
            Ok(Some(outputs))
        })?;
        let written = total_bytes(&compaction.outputs()) - before;
        if let Some(outputs) = outputs {
            catalog.remove_runs(&compaction.inputs);
            catalog.add_runs(outputs);
            self.garbage.append(&mut compaction.inputs);
            self.compaction = None;
        }
        self.spend(written);
        Ok(())
    }

    fn abandon_compaction(&mut self) {
        self.garbage.extend(self.compaction.take().iter().flat_map(Compaction::outputs));
    }

    fn delete_garbage(&mut self) -> Result<(), Trouble> {
        const BLOCKS_AT_ONCE: usize = 128;
        let emptied = self.database.transaction(Sync::Later, || {
            let mut left = BLOCKS_AT_ONCE;
            for (emptied, run) in self.garbage.iter().enumerate() {
                left -= self.database.delete_blocks(run.id, left)?;
                if left == 0 {
                    return Ok(emptied);
                }
            }
            Ok(self.garbage.len())
        })?;
        self.garbage.drain(..emptied);
        Ok(())
    }

    /// How much more room there should be on the disk: for `needed`, a compaction, a backup and a margin.
    fn shortage(&self, needed: u64) -> Result<u64, Trouble> {
        const MARGIN: u64 = 256 << 20;
        let (size, slack) = self.database.size_and_slack()?;
        let reusable = slack + total_bytes(&self.garbage);
        let needed = needed + total_bytes(&self.catalog.current);
        let disk = rustix::fs::statvfs(&self.directory).map_err(std::io::Error::from)?;
        let margin = MARGIN.min(disk.f_blocks * disk.f_frsize / 10);
        let wanted = needed + total_unpacked_bytes(&self.catalog.current) + margin;
        let on_disk =
            if disk.f_blocks == 0 { 0 } else { wanted.saturating_sub(disk.f_bavail * disk.f_frsize) };
        let file_limit = getrlimit(Resource::Fsize).current;
        let in_file =
            file_limit.map_or(0, |limit| (size + needed + MARGIN.min(limit / 4)).saturating_sub(limit));
        Ok(on_disk.max(in_file).saturating_sub(reusable))
    }

    /// Drops the saves that are not wanted or do not fit, and the history runs that only they needed. Says
    /// whether the disk is short of space.
    fn forget(&mut self, retention: Retention, needed: u64) -> Result<bool, Trouble> {
        let catalog = &self.catalog;
        let limit = retention.limit_for(total_bytes(&catalog.current));
        let shortage = self.shortage(needed)?;
        let mut excess = total_bytes(&catalog.history).saturating_sub(limit).max(shortage);
        let in_the_way = catalog.history.iter().take_while(|run| {
            let is_in_the_way = excess > 0;
            excess = excess.saturating_sub(run.bytes);
            is_in_the_way
        });
        let first_kept = in_the_way.last().map_or(0, |run| run.last_save);
        let mut unwanted = retention.unwanted(&catalog.saves, self.now(), self.squeezes);
        unwanted.extend(catalog.saves.iter().take_while(|save| save.number < first_kept));
        let unwanted: foldhash::HashSet<i64> = unwanted.iter().map(|save| save.number).collect();
        let is_kept = |save: &Save| !unwanted.contains(&save.number);
        let oldest = catalog.saves.iter().find(|save| is_kept(save)).expect("the latest save is kept").number;
        let useless: Vec<Run> =
            catalog.history.iter().copied().take_while(|run| run.last_save <= oldest).collect();
        if unwanted.is_empty() && useless.is_empty() {
            return Ok(shortage > 0);
        }
        self.database.transaction(Sync::Later, || {
            unwanted.iter().try_for_each(|&number| self.database.delete_row("saves", number))?;
            useless.iter().try_for_each(|run| self.database.delete_row("runs", run.id))
        })?;
        let is_useless = |run: &Run| run.is_history && run.last_save <= oldest;
        if self.compaction.as_ref().is_some_and(|compaction| compaction.inputs.iter().any(is_useless)) {
            self.abandon_compaction();
        }
        self.catalog.saves.retain(is_kept);
        self.catalog.remove_runs(&useless);
        self.garbage.extend(useless);
        if first_kept > 0 && self.last_warning.is_none_or(|last| last.elapsed() > WARNING_INTERVAL) {
            self.last_warning = Some(Instant::now());
            let reason = if shortage > 0 {
                "the disk is nearly full".into()
            } else {
                format!("it has reached its limit of {limit} bytes")
            };
            tracing::warn!("HISTORY: The oldest is being dropped early, because {reason}.");
        }
        Ok(shortage > 0)
    }
}
