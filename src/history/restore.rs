//! `stampede restore`: the past is read here, and only the one thing goes to the server.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use clap::Args;
use stampede_store::history::{self, HistoryError, Target, parse_time};
use stampede_store::{Directory, LoadOptions, StoreError};

use crate::control::{self, Answer, Request};
use crate::engine::{self, Detached, EngineOptions};
use crate::log;
use crate::output::{TIME_HELP, printable};
use crate::vm_thread::on_vm_thread;

pub const RESTORE_EXAMPLES: &str = "Examples:
  stampede restore world '$string_utils:words' --at 10m
  stampede restore world '#20.description' --at 14:30
  stampede restore world '#20' --at '2026-12-24 18:00'   The whole object, even if it was recycled";

#[derive(Debug, Args)]
pub struct Restore {
    /// Where the world is kept
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,

    /// '#20', '#20:verb', '#20.property' or '$name:verb'
    pub target: Target,

    #[arg(long, value_name = "TIME", value_parser = parse_time, help = format!("Go back to: {TIME_HELP}"))]
    pub at: u64,
}

pub fn restore(Restore { directory, target, at }: Restore) -> anyhow::Result<ExitCode> {
    log::start(None)?;
    let refusal = |reason: &str| anyhow!("nothing was restored: {}", printable(reason));
    control::ask_for_save(&directory);
    // A thread holds one world at a time.
    let parcel = on_vm_thread(|| {
        let prepare = |options: &LoadOptions| history::prepare(&directory, &target, at, options);
        engine::with_progress(&EngineOptions::default(), prepare).map_err(|error| match error {
            HistoryError::Refused(reason) => refusal(&reason),
            other => other.into(),
        })
    })?;
    let answer = match Directory::lock(&directory) {
        Ok(stopped) => apply_to_stopped(stopped, parcel)?,
        Err(StoreError::InUse { .. }) => ask_server(&directory, parcel)?,
        Err(error) => return Err(error.into()),
    };
    println!("{}", answer.map_err(|reason| refusal(&reason))?);
    Ok(ExitCode::SUCCESS)
}

fn ask_server(directory: &Path, parcel: Vec<u8>) -> anyhow::Result<Answer> {
    control::ask(directory, &Request::Restore(parcel), None).with_context(|| {
        format!(
            "cannot reach the server that holds {}, which may be starting or stopping",
            directory.display()
        )
    })
}

/// No MOO code runs.
fn apply_to_stopped(directory: Directory, parcel: Vec<u8>) -> anyhow::Result<Answer> {
    let options = EngineOptions::default();
    let (dump, opened) = engine::with_progress(&options, |options| directory.open(options))?;
    let mut engine = engine::boot_dump(dump, &options, Box::new(Detached));
    let mut store = opened.attach(&mut engine, None)?;
    let answer = control::restore(&mut engine, parcel);
    if answer.is_ok() {
        store.flush(&mut engine)?;
    }
    engine::abandon(engine);
    Ok(answer)
}
