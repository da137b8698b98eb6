//! Puts the runtime's crates together into an engine that is ready to run a world.

mod options;
mod prefault;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use stampede_engine::Confinement;
use stampede_store::{Directory, Dump, LoadError, LoadOptions};
use stampede_tasks::Clock;
use stampede_value::{Dialect, ObjId};
use stampede_world::World;

use crate::starter;

pub use options::{DialectChoice, EngineOptions, JitChoice};
pub use stampede_connections::{Detached, Frontend};
pub use stampede_engine::Engine;

/// Loads that are over sooner show no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(300);

/// A directory with no store is made one from this text dump, if it has it.
const TEXT_WORLD: &str = "world.db";

/// An engine for `world`, with its built-ins and JIT. No MOO code has run.
pub fn boot(world: World, options: &EngineOptions, frontend: Box<dyn Frontend>) -> Engine {
    let builtins = stampede_builtins::table(world.dialect());
    let mut engine = Engine::new(world, builtins, frontend, Clock::system());
    engine.vm.promote_numbers = options.promote_numbers;
    stampede_jit::install(&mut engine.vm, options.for_jit());
    if let Some(directory) = &options.file_dir {
        engine.host.directories.files = Confinement::to(directory);
    }
    if let Some(directory) = &options.exec_dir {
        engine.host.directories.executables = Confinement::to(directory);
    }
    engine
}

/// An engine for the world in a text dump, with its waiting tasks queued.
pub fn boot_file(
    path: &Path,
    options: &EngineOptions,
    frontend: Box<dyn Frontend>,
) -> anyhow::Result<Engine> {
    boot_loaded(with_progress(options, |options| stampede_store::load(path, options)), options, frontend)
}

/// An engine for a copy of the world in a text dump or a served directory.
pub fn boot_copy(
    path: &Path,
    options: &EngineOptions,
    frontend: Box<dyn Frontend>,
) -> anyhow::Result<Engine> {
    boot_loaded(read_world(path, options), options, frontend)
}

fn boot_loaded(
    loaded: Result<Dump, LoadError>,
    options: &EngineOptions,
    frontend: Box<dyn Frontend>,
) -> anyhow::Result<Engine> {
    let dump = loaded.inspect_err(|error| log_faults(error.damage()))?;
    Ok(boot_dump(dump, options, frontend))
}

/// Reads a text dump, or the world that `serve` would find in a directory, even while it is being served.
pub fn read_world(path: &Path, options: &EngineOptions) -> Result<Dump, LoadError> {
    with_progress(options, |options| {
        if !path.is_dir() {
            return stampede_store::load(path, options);
        }
        Ok(match text_world(path).filter(|_| !Directory::store_file(path).exists()) {
            Some(file) => stampede_store::load(&file, options)?,
            None => Directory::read(path, options)?,
        })
    })
}

pub fn text_world(directory: &Path) -> Option<PathBuf> {
    Some(directory.join(TEXT_WORLD)).filter(|file| file.exists())
}

pub fn boot_dump(dump: Dump, options: &EngineOptions, frontend: Box<dyn Frontend>) -> Engine {
    log_faults(&dump.repairs);
    omission_warning(dump.omitted_values).inspect(|warning| tracing::warn!("LOADING: {warning}"));
    let mut engine = boot(dump.world, options, frontend);
    stampede_store::restore(&mut engine, dump.waiting);
    engine
}

pub fn omission_warning(count: usize) -> Option<String> {
    (count > 0).then(|| {
        format!("{count} large values are shared so often that an old server would find some copies missing.")
    })
}

fn log_faults(faults: &[String]) {
    faults.iter().for_each(|fault| tracing::error!("VALIDATE: {fault}"));
}

/// An engine for a new starter world. With no `password`, nobody can log in as its wizard.
pub fn boot_starter(password: Option<&str>, options: &EngineOptions, frontend: Box<dyn Frontend>) -> Engine {
    let dialect = options.dialect.map_or(Dialect::ToastStunt, Dialect::from);
    boot(starter::build(dialect, password), options, frontend)
}

/// Runs `load`, and shows its progress if standard error is a terminal.
pub fn with_progress<T>(options: &EngineOptions, load: impl FnOnce(&LoadOptions) -> T) -> T {
    let style = ProgressStyle::with_template("Loading {wide_bar} {bytes} of {total_bytes}");
    let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let started = Instant::now();
    let prefaulter = prefault::Prefaulter::default();
    let show_progress = |done: u64, total: u64| {
        prefaulter.advance(total.saturating_sub(done) as usize);
        if started.elapsed() > PROGRESS_DELAY {
            bar.set_length(total);
            bar.set_position(done);
        }
    };
    let dialect = options.dialect.map(Dialect::from);
    let outcome =
        load(&LoadOptions { dialect, waif_type: options.waif_type, progress: Some(&show_progress) });
    bar.finish_and_clear();
    outcome
}

/// The wizard with the lowest number, and one who can log in if there is such a one.
pub fn first_wizard(world: &World) -> Option<ObjId> {
    let wizards = world.objects().map(|(id, _)| id).filter(|&id| world.is_wizard(id));
    wizards.min_by_key(|&id| !(world.is_player(id) && world.is_programmer(id)))
}

/// Leaves a world for the system to free at exit, which is far faster than its destructors would be.
pub fn abandon<T>(world: T) {
    std::mem::forget(world);
}
