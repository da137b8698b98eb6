//! Puts the runtime's crates together into a VM that is ready to run a world.

use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use stampede_jit::{JitOptions, Mode};
use stampede_store::{Dump, LoadError, LoadOptions};
use stampede_tasks::{self as tasks, Frontend, Scheduler};
use stampede_value::{Dialect, ObjId};
use stampede_vm::Vm;
use stampede_world::World;

use crate::cli::{DialectChoice, EngineOptions, JitChoice, Listing};
use crate::starter;

/// Loads that are over sooner show no progress bar.
const PATIENCE: Duration = Duration::from_millis(300);

impl From<DialectChoice> for Dialect {
    fn from(choice: DialectChoice) -> Self {
        match choice {
            DialectChoice::Toaststunt => Dialect::ToastStunt,
            DialectChoice::Lambdamoo => Dialect::LambdaMoo,
        }
    }
}

/// A VM for `world`, with its built-ins, scheduler and JIT. No MOO code has run.
pub fn boot(world: World, options: &EngineOptions, frontend: Box<dyn Frontend>) -> Vm {
    let builtins = stampede_builtins::table(world.dialect());
    let mut vm = Vm::new(world, builtins, Box::new(Scheduler::new(frontend)));
    stampede_jit::install(&mut vm, jit_options(options));
    tasks::load_server_options(&mut vm);
    vm
}

/// A VM for the world in a text dump, with its waiting tasks queued.
pub fn boot_file(path: &Path, options: &EngineOptions, frontend: Box<dyn Frontend>) -> anyhow::Result<Vm> {
    let dump = load(path, options)?;
    let mut vm = boot(dump.world, options, frontend);
    stampede_store::restore(&mut vm, dump.waiting);
    Ok(vm)
}

/// A VM for a new starter world. With no `password`, nobody can log in as its wizard.
pub fn boot_starter(password: Option<&str>, options: &EngineOptions, frontend: Box<dyn Frontend>) -> Vm {
    let dialect = options.dialect.map_or(Dialect::ToastStunt, Dialect::from);
    boot(starter::build(dialect, password), options, frontend)
}

fn jit_options(options: &EngineOptions) -> JitOptions {
    JitOptions {
        mode: match options.jit {
            JitChoice::Auto => Mode::Auto,
            JitChoice::Off => Mode::Off,
            JitChoice::Eager => Mode::Eager,
        },
        only: options.jit_only.clone(),
        print_bytecode: options.jit_print.contains(&Listing::Bytecode),
        print_ir: options.jit_print.contains(&Listing::Ir),
        print_assembly: options.jit_print.contains(&Listing::Assembly),
        stress: options.jit_stress,
        perf_map: options.perf_map,
        ..JitOptions::default()
    }
}

/// Logs what was wrong with the dump, and shows progress if standard error is a terminal.
fn load(path: &Path, options: &EngineOptions) -> Result<Dump, LoadError> {
    let style = ProgressStyle::with_template("Loading {wide_bar} {bytes} of {total_bytes}");
    let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let started = Instant::now();
    let show_progress = |done, total| {
        if started.elapsed() > PATIENCE {
            bar.set_length(total);
            bar.set_position(done);
        }
    };
    let dialect = options.dialect.map(Dialect::from);
    let outcome =
        stampede_store::load(path, &LoadOptions { dialect, waif_type: None, progress: Some(&show_progress) });
    bar.finish_and_clear();
    if let Ok(Dump { repairs: faults, .. }) | Err(LoadError::Damaged { problems: faults, .. }) = &outcome {
        faults.iter().for_each(|fault| tracing::error!("VALIDATE: {fault}"));
    }
    outcome
}

/// The wizard with the lowest number, and one who can log in if there is such a one.
pub fn first_wizard(world: &World) -> Option<ObjId> {
    let wizards = world.objects().map(|(id, _)| id).filter(|&id| world.is_wizard(id));
    wizards.min_by_key(|&id| !(world.is_player(id) && world.is_programmer(id)))
}
