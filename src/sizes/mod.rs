//! `stampede sizes`: what is largest in a world, and what grew. It reads a copy in its own process, so play goes on.

mod census;
mod labels;
mod report;
mod scale;
mod text;

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use clap::builder::RangedU64ValueParser;
use stampede_store::{Directory, Dump, history};

use self::census::Census;
use self::report::{Baseline, Report};
use self::scale::Scale;
use crate::control::{self, Request};
use crate::engine::{self, Detached, EngineOptions, JitChoice};
use crate::export;
use crate::output::{self, Destination, TIME_HELP};

pub const EXAMPLES: &str = "Examples:
  stampede sizes world                        The largest things, even while the world is being served
  stampede sizes world --since 1d             And what grew in the last day
  stampede sizes today.db --against old.db    What grew between two dumps";

#[derive(Debug, Args)]
pub struct Sizes {
    /// The served directory or database, which is not changed
    #[arg(value_name = "DIR|FILE.db")]
    pub world: PathBuf,

    #[arg(long, value_name = "TIME", value_parser = history::parse_time, help = format!("Show what grew since: {TIME_HELP}"))]
    pub since: Option<u64>,

    /// Show what grew since this earlier dump of the world
    #[arg(long, value_name = "OLD.db", conflicts_with = "since")]
    pub against: Option<PathBuf>,

    /// How many rows each table has at most
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    pub top: usize,

    /// Also write the report as JSON, or with `-` print that
    #[arg(long, value_name = "FILE")]
    pub json: Option<Destination>,

    /// Read values of this type number as waifs
    #[arg(short, long, value_name = "TYPE")]
    pub waif_type: Option<i64>,
}

pub fn run(Sizes { world, since, against, top, json, waif_type }: Sizes) -> anyhow::Result<ExitCode> {
    let options = EngineOptions { waif_type, jit: JitChoice::Off, ..EngineOptions::default() };
    for input in [&world].into_iter().chain(&against) {
        // The earlier world may take minutes to measure, so a misspelt name is caught first.
        input.metadata().with_context(|| format!("cannot read {}", input.display()))?;
        if let Some(Destination::File(file)) = &json {
            ensure!(!holds(file, input), "{} holds the world; give --json another file", file.display());
        }
    }
    let earlier = match (since, against) {
        (Some(time), _) => Some(read_past(&world, time, &options)?),
        (None, Some(file)) => Some((read_present(&file, &options)?, Baseline::of_file(&file))),
        (None, None) => None,
    };
    let earlier = earlier.map(|(dump, baseline)| (measure_and_free(dump, &options), baseline));

    let Dump { world, waiting, .. } = read_present(&world, &options)?;
    let engine = engine::boot(world, &options, Box::new(Detached));
    let census = Census::take(&mut Scale::new(&engine.vm), &waiting.tasks);
    let report = Report::new(&engine.vm, &waiting.tasks, &census, earlier, top);
    engine::abandon((engine, waiting, census));

    output::tell(&[&json], text::describe(&report));
    match output::save_json(&json, &report) {
        Err(error) if !is_closed_pipe(&error) => Err(error),
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn holds(file: &Path, world: &Path) -> bool {
    let dump = engine::text_world(world).unwrap_or_else(|| world.into());
    export::is_part_of_store(file, world)
        || file.canonicalize().is_ok_and(|file| dump.canonicalize().is_ok_and(|dump| dump == file))
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn read_present(world: &Path, options: &EngineOptions) -> anyhow::Result<Dump> {
    if world.is_dir()
        && let Some(cause) = save_failure(world)
    {
        eprintln!("Measuring the world as it was last saved: {}.", output::printable(&cause));
    }
    Ok(engine::read_world(world, options)?)
}

/// Has a running server save. One that lags or has filled its disk may not, just when this command is wanted.
fn save_failure(directory: &Path) -> Option<String> {
    const TIMEOUT: Duration = Duration::from_secs(5);
    match control::ask(directory, &Request::Save, Some(TIMEOUT)) {
        Ok(Ok(warning)) => (!warning.is_empty()).then(|| "the server cannot save".into()),
        Ok(Err(refusal)) => Some(refusal),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            Some(format!("the server did not save within {} seconds", TIMEOUT.as_secs()))
        }
        // No server is running.
        Err(_) => None,
    }
}

fn read_past(world: &Path, time: u64, options: &EngineOptions) -> anyhow::Result<(Dump, Baseline)> {
    let is_only_a_dump =
        !world.is_dir() || (engine::text_world(world).is_some() && !Directory::store_file(world).exists());
    ensure!(
        !is_only_a_dump,
        "--since needs the history that `stampede serve` keeps in its directory, and {} has none. \
         To compare two dumps, use --against OLD.db",
        world.display()
    );
    let (dump, saved) =
        engine::with_progress(options, |options| history::read_at_or_earliest(world, time, options))?;
    Ok((dump, Baseline::History { since: time, saved_at: saved, is_earliest: saved > time }))
}

/// The next world then takes this one's memory.
fn measure_and_free(Dump { world, waiting, .. }: Dump, options: &EngineOptions) -> Census {
    let engine = engine::boot(world, options, Box::new(Detached));
    let mut scale = Scale::new(&engine.vm);
    let census = Census::take(&mut scale, &waiting.tasks);
    scale.empty_waifs();
    drop((waiting, engine));
    scale::free_unreferenced();
    census
}
