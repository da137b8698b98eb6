//! `stampede history` and `stampede restore`.

mod restore;
mod text;

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Args;
use stampede_store::history::{self, Target, parse_time};

pub use self::restore::{RESTORE_EXAMPLES, Restore, restore};
pub use self::text::heading as verb_heading;
use crate::control;
use crate::output::TIME_HELP;

pub const EXAMPLES: &str = "Examples:
  stampede history world --since 10m            What changed in the last ten minutes
  stampede history world '#20'                  An object's creation, changes and recycling
  stampede history world '$string_utils:words'  Every version of a verb, as diffs";

#[derive(Debug, Args)]
pub struct History {
    /// Where the world is kept
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,

    /// '#20', '#20:verb', '#20.property' or '$name:verb' [default: the whole world]
    pub target: Option<Target>,

    #[arg(long, value_name = "TIME", value_parser = parse_time, help = format!("Start here: {TIME_HELP}"))]
    pub since: Option<u64>,
}

pub fn run(History { directory, target, since }: History) -> anyhow::Result<ExitCode> {
    control::ask_for_save(&directory);
    let listing = history::list(&directory, target.as_ref(), since)?;
    let text = text::describe(&listing, target.as_ref().map(|target| &target.member));
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error).context("cannot print"),
        _ => Ok(ExitCode::SUCCESS),
    }
}
