//! When the world is written out, and what the world and the log hear of it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use stampede_profile::Cause;
use stampede_store::{self as store, Checkpoint, Gauges, Replacement, SaveError};
use stampede_value::{List, SYSTEM, Str, Value};

use super::handover::CheckpointsRecord;
use super::persistence::Persistence;
use super::state::Server;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(3600);
const SHORTEST_INTERVAL_SECONDS: i64 = 60;
/// Each retry waits twice as long for progress as the last, in case the child was only slow.
const MOST_DOUBLINGS: u32 = 5;

pub struct Checkpoints {
    /// Under `serve`, checkpoints go to the backups instead.
    path: PathBuf,
    persistence: Option<Persistence>,
    running: Option<Checkpoint>,
    last_started: Instant,
    interval: Duration,
    /// How many checkpoints in a row have been killed for making no progress.
    stalls: u32,
    /// How much of the first interval passed in the process before.
    head_start: Duration,
}

impl Checkpoints {
    /// Fails if `path` cannot be written, which is better learnt now than an hour into play.
    pub fn to(path: PathBuf) -> Result<Self, SaveError> {
        drop(Replacement::of(&path)?);
        Ok(Self::new(path, None))
    }

    pub fn with_store(persistence: Persistence) -> Self {
        Self::new(persistence.directory().join("world.db"), Some(persistence))
    }

    fn new(path: PathBuf, persistence: Option<Persistence>) -> Self {
        Self {
            path,
            persistence,
            running: None,
            last_started: Instant::now(),
            interval: DEFAULT_INTERVAL,
            stalls: 0,
            head_start: Duration::ZERO,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The world's directory, or else OUT.db.
    pub fn home(&self) -> &Path {
        self.persistence.as_ref().map_or(&self.path, Persistence::directory)
    }

    pub fn persistence(&mut self) -> Option<&mut Persistence> {
        self.persistence.as_mut()
    }

    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub fn record(&self, server: &Server) -> CheckpointsRecord {
        let outside = server.frontend();
        CheckpointsRecord {
            since_last: self.last_started.elapsed() + self.head_start,
            is_owed: self.is_running() || outside.checkpoint_requested,
            disk_size: outside.disk_size,
        }
    }

    pub fn carry_on(&mut self, server: &Server, record: CheckpointsRecord) {
        self.head_start = record.since_last;
        let mut outside = server.frontend();
        outside.checkpoint_requested = record.is_owed;
        outside.disk_size = record.disk_size;
    }

    pub fn gauges(&self) -> Option<Arc<Gauges>> {
        self.persistence.as_ref().map(Persistence::gauges)
    }

    pub fn restart_timer(&mut self, server: &Server) {
        let option = if server.engine.vm.dialect().keeps_dump_interval_in_server_options() {
            server.engine.vm.world.server_option("dump_interval")
        } else {
            server.engine.vm.world.property(SYSTEM, &Str::new("dump_interval"))
        };
        self.last_started = Instant::now();
        self.interval = match option {
            Some(Value::Int(seconds @ SHORTEST_INTERVAL_SECONDS..)) => {
                Duration::from_secs(seconds.unsigned_abs())
            }
            _ => DEFAULT_INTERVAL,
        };
    }

    /// How long the server may sleep before it calls [`tend`](Self::tend).
    pub fn time_until_needed(&self, requested: bool) -> Duration {
        let until_save = self.persistence.as_ref().and_then(Persistence::time_until_due);
        self.time_until_due(requested).min(until_save.unwrap_or(Duration::MAX))
    }

    /// A checkpoint that is asked for during another waits for it, so that the newer one is the one kept.
    fn time_until_due(&self, requested: bool) -> Duration {
        match self.running {
            Some(_) => Checkpoint::POLL_INTERVAL,
            None if requested => Duration::ZERO,
            None => self.interval.saturating_sub(self.last_started.elapsed() + self.head_start),
        }
    }

    /// Reports a checkpoint that has ended, starts one that is due, and saves to the store.
    pub fn tend(&mut self, server: &mut Server) {
        if let Some(checkpoint) = &mut self.running
            && let Some(outcome) = checkpoint.try_finish()
        {
            server.engine.host.profiler.enter(Cause::Checkpoint);
            if outcome.is_ok() {
                tracing::info!("CHECKPOINTING on {} finished", checkpoint.temporary_path().display());
                server.frontend().note_disk_size(checkpoint.target_path());
                self.persistence.iter().for_each(Persistence::remove_old_backups);
            }
            let has_stalled = outcome.is_err() && checkpoint.has_stalled();
            self.running = None;
            self.stalls = if has_stalled { self.stalls + 1 } else { 0 };
            report(server, outcome);
            if has_stalled {
                tracing::warn!("CHECKPOINTING is being tried again.");
                server.frontend().checkpoint_requested = true;
            }
        }
        let is_requested = server.frontend().checkpoint_requested;
        if self.time_until_due(is_requested).is_zero() {
            self.start(server);
        }
        if let Some(persistence) = &mut self.persistence {
            server.engine.host.profiler.enter(Cause::Saving);
            persistence.tend(&mut server.engine);
        }
    }

    fn destination(&mut self, server: &mut Server) -> Result<PathBuf, SaveError> {
        self.persistence
            .as_mut()
            .map_or_else(|| Ok(self.path.clone()), |persistence| persistence.next_backup(&mut server.engine))
    }

    fn stall_limit(&self, server: &Server) -> Duration {
        let usual = match server.engine.vm.world.server_option("checkpoint_stall_seconds") {
            Some(Value::Int(seconds @ 1..)) => Duration::from_secs(seconds.unsigned_abs()),
            _ => Checkpoint::STALL_LIMIT,
        };
        usual.saturating_mul(1 << self.stalls.min(MOST_DOUBLINGS))
    }

    fn start(&mut self, server: &mut Server) {
        server.engine.host.profiler.enter(Cause::Checkpoint);
        server.engine.vm.world.request_collection();
        server.engine.run_hook("checkpoint_started", List::new());
        // Cleared after the hook, or one that calls dump_database() would never let the disk rest.
        server.frontend().checkpoint_requested = false;
        server.frontend().network.flush();
        match self.destination(server).and_then(|path| store::checkpoint(&server.engine, &path)) {
            Ok(checkpoint) => {
                tracing::info!("CHECKPOINTING on {} ...", checkpoint.temporary_path().display());
                self.running = Some(checkpoint.with_stall_limit(self.stall_limit(server)));
            }
            Err(error) => report(server, Err(error)),
        }
        self.head_start = Duration::ZERO;
        self.restart_timer(server);
    }

    /// Writes the world out in this process, in place of any checkpoint that is under way.
    pub fn dump(&mut self, server: &mut Server) -> anyhow::Result<()> {
        self.running = None;
        server.engine.vm.world.collect_garbage();
        let stored = self.persistence.as_mut().map(|persistence| persistence.flush(&mut server.engine));
        match (stored, self.write_text(server)) {
            (None, written) => Ok(written?),
            // The next start reads the store, so that is the one that must succeed.
            (Some(stored), written) => {
                written.unwrap_or_else(|error| tracing::error!("DUMPING a backup failed: {error}"));
                Ok(stored?)
            }
        }
    }

    fn write_text(&mut self, server: &mut Server) -> Result<(), SaveError> {
        let file = Replacement::of(&self.destination(server)?)?;
        let name = file.temporary_path().display().to_string();
        tracing::info!("DUMPING on {name} ...");
        store::save(&server.engine, file)?;
        tracing::info!("DUMPING on {name} finished");
        self.persistence.iter().for_each(Persistence::remove_old_backups);
        Ok(())
    }
}

fn report(server: &mut Server, outcome: Result<(), SaveError>) {
    if let Err(error) = &outcome {
        tracing::error!("CHECKPOINTING failed: {error}");
    }
    server.engine.run_hook("checkpoint_finished", List::from([Value::flag(outcome.is_ok())]));
}
