//! When the world is written out, and what the world and the log hear of it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use stampede_store::{self as store, Checkpoint, Replacement, SaveError};
use stampede_tasks::run_hook;
use stampede_value::{List, SYSTEM, Str, Value};
use stampede_vm::Vm;

use super::frontend::frontend;
use super::persistence::Persistence;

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
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn restart_timer(&mut self, vm: &Vm) {
        let option = if vm.dialect().keeps_dump_interval_in_server_options() {
            vm.world.server_option("dump_interval")
        } else {
            vm.world.property(SYSTEM, &Str::new("dump_interval"))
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
            None => self.interval.saturating_sub(self.last_started.elapsed()),
        }
    }

    /// Reports a checkpoint that has ended, starts one that is due, and saves to the store.
    pub fn tend(&mut self, vm: &mut Vm) {
        if let Some(checkpoint) = &mut self.running
            && let Some(outcome) = checkpoint.try_finish()
        {
            if outcome.is_ok() {
                tracing::info!("CHECKPOINTING on {} finished", checkpoint.temporary_path().display());
                frontend(vm).note_disk_size(checkpoint.target_path());
                self.persistence.iter().for_each(Persistence::remove_old_backups);
            }
            let has_stalled = outcome.is_err() && checkpoint.has_stalled();
            self.running = None;
            self.stalls = if has_stalled { self.stalls + 1 } else { 0 };
            report(vm, outcome);
            if has_stalled {
                tracing::warn!("CHECKPOINTING is being tried again.");
                frontend(vm).checkpoint_requested = true;
            }
        }
        if self.time_until_due(frontend(vm).checkpoint_requested).is_zero() {
            self.start(vm);
        }
        if let Some(persistence) = &mut self.persistence {
            persistence.tend(vm);
        }
    }

    fn destination(&mut self, vm: &mut Vm) -> Result<PathBuf, SaveError> {
        self.persistence
            .as_mut()
            .map_or_else(|| Ok(self.path.clone()), |persistence| persistence.next_backup(vm))
    }

    fn patience(&self, vm: &Vm) -> Duration {
        let usual = match vm.world.server_option("checkpoint_stall_seconds") {
            Some(Value::Int(seconds @ 1..)) => Duration::from_secs(seconds.unsigned_abs()),
            _ => Checkpoint::PATIENCE,
        };
        usual.saturating_mul(1 << self.stalls.min(MOST_DOUBLINGS))
    }

    fn start(&mut self, vm: &mut Vm) {
        vm.world.collect_garbage();
        run_hook(vm, "checkpoint_started", List::new());
        // Cleared after the hook, or one that calls dump_database() would never let the disk rest.
        frontend(vm).checkpoint_requested = false;
        frontend(vm).network.flush();
        match self.destination(vm).and_then(|path| store::checkpoint(vm, &path)) {
            Ok(checkpoint) => {
                tracing::info!("CHECKPOINTING on {} ...", checkpoint.temporary_path().display());
                self.running = Some(checkpoint.with_patience(self.patience(vm)));
            }
            Err(error) => report(vm, Err(error)),
        }
        self.restart_timer(vm);
    }

    /// Writes the world out in this process, in place of any checkpoint that is under way.
    pub fn dump(&mut self, vm: &mut Vm) -> anyhow::Result<()> {
        self.running = None;
        vm.world.collect_garbage();
        let stored = self.persistence.as_mut().map(|persistence| persistence.flush(vm));
        match (stored, self.write_text(vm)) {
            (None, written) => Ok(written?),
            // The next start reads the store, so that is the one that must succeed.
            (Some(stored), written) => {
                written.unwrap_or_else(|error| tracing::error!("DUMPING a backup failed: {error}"));
                Ok(stored?)
            }
        }
    }

    fn write_text(&mut self, vm: &mut Vm) -> Result<(), SaveError> {
        let file = Replacement::of(&self.destination(vm)?)?;
        let name = file.temporary_path().display().to_string();
        tracing::info!("DUMPING on {name} ...");
        store::save(vm, file)?;
        tracing::info!("DUMPING on {name} finished");
        self.persistence.iter().for_each(Persistence::remove_old_backups);
        Ok(())
    }
}

fn report(vm: &mut Vm, outcome: Result<(), SaveError>) {
    if let Err(error) = &outcome {
        tracing::error!("CHECKPOINTING failed: {error}");
    }
    run_hook(vm, "checkpoint_finished", List::from([Value::flag(outcome.is_ok())]));
}
