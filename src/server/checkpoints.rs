//! When the world is written out, and what the world and the log hear of it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use stampede_store::{self as store, Checkpoint, Replacement, SaveError};
use stampede_tasks::run_hook;
use stampede_value::{List, SYSTEM, Str, Value};
use stampede_vm::Vm;

use super::frontend::frontend;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(3600);
const SHORTEST_INTERVAL_SECONDS: i64 = 60;

pub struct Checkpoints {
    path: PathBuf,
    running: Option<Checkpoint>,
    last_started: Instant,
    interval: Duration,
}

impl Checkpoints {
    /// Fails if `path` cannot be written, which is better learnt now than an hour into play.
    pub fn to(path: PathBuf) -> Result<Self, SaveError> {
        drop(Replacement::of(&path)?);
        Ok(Self { path, running: None, last_started: Instant::now(), interval: DEFAULT_INTERVAL })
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

    /// A checkpoint that is asked for during another waits for it, so that the newer one is the one kept.
    pub fn time_until_due(&self, requested: bool) -> Duration {
        match self.running {
            Some(_) => DEFAULT_INTERVAL,
            None if requested => Duration::ZERO,
            None => self.interval.saturating_sub(self.last_started.elapsed()),
        }
    }

    /// Reports a checkpoint that has ended, and starts one that is due.
    pub fn tend(&mut self, vm: &mut Vm) {
        if let Some(checkpoint) = &mut self.running
            && let Some(outcome) = checkpoint.try_finish()
        {
            if outcome.is_ok() {
                tracing::info!("CHECKPOINTING on {} finished", checkpoint.temporary_path().display());
                frontend(vm).note_disk_size(&self.path);
            }
            self.running = None;
            report(vm, outcome);
        }
        if self.time_until_due(frontend(vm).checkpoint_requested).is_zero() {
            self.start(vm);
        }
    }

    fn start(&mut self, vm: &mut Vm) {
        vm.world.collect_garbage();
        run_hook(vm, "checkpoint_started", List::new());
        // Cleared after the hook, or one that calls dump_database() would never let the disk rest.
        frontend(vm).checkpoint_requested = false;
        frontend(vm).network.flush();
        match store::checkpoint(vm, &self.path) {
            Ok(checkpoint) => {
                tracing::info!("CHECKPOINTING on {} ...", checkpoint.temporary_path().display());
                self.running = Some(checkpoint);
            }
            Err(error) => report(vm, Err(error)),
        }
        self.restart_timer(vm);
    }

    /// Writes the world out in this process, in place of any checkpoint that is under way.
    pub fn dump(&mut self, vm: &mut Vm) -> Result<(), SaveError> {
        self.running = None;
        vm.world.collect_garbage();
        let file = Replacement::of(&self.path)?;
        let name = file.temporary_path().display().to_string();
        tracing::info!("DUMPING on {name} ...");
        store::save(vm, file)?;
        tracing::info!("DUMPING on {name} finished");
        Ok(())
    }
}

fn report(vm: &mut Vm, outcome: Result<(), SaveError>) {
    if let Err(error) = &outcome {
        tracing::error!("CHECKPOINTING failed: {error}");
    }
    run_hook(vm, "checkpoint_finished", List::from([Value::flag(outcome.is_ok())]));
}
