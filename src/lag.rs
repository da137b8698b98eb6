//! `stampede lag`: the stalls that a server has recorded.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Args;
use serde::Serialize;
use stampede_profile::{Stall, Window, stalls_text};
use stampede_store::history::show_time;

use crate::log;
use crate::output::{self, Destination};
use crate::recorded::{self, WindowOptions};

pub const EXAMPLES: &str = "Examples:
  stampede lag world --since 23:00 --until 2:00   Last night
  stampede lag world --since 1d --top 5           The five longest of the day
  stampede lag core.db.new --json -               A server that was started the old way";

const FORMAT_VERSION: u32 = 1;

#[derive(Debug, Args)]
pub struct Lag {
    /// Where the world is kept, or the server's OUT.db
    #[arg(value_name = "DIR")]
    home: PathBuf,

    #[command(flatten)]
    window: WindowOptions,

    /// List only the N longest
    #[arg(long, value_name = "N")]
    top: Option<usize>,

    /// Write the stalls as JSON; - means standard output
    #[arg(long, value_name = "FILE")]
    json: Option<Destination>,
}

#[derive(Serialize)]
struct Json<'a> {
    version: u32,
    stalls: Vec<&'a Stall>,
}

pub fn run(Lag { home, window, top, json }: Lag) -> anyhow::Result<ExitCode> {
    log::start(None)?;
    let window = window.window()?;
    let archive = recorded::open(&home)?;
    let coverage = archive.coverage().with_context(|| recorded::cannot_read(&archive))?;
    let stalls = archive.stalls(window).with_context(|| recorded::cannot_read(&archive))?;
    let listed = Stall::longest(&stalls, top.unwrap_or(usize::MAX));
    let mut lines = stalls_text(&stalls, &listed, show_time);
    if let Some(Window { since, until }) = coverage {
        lines.push(format!("The records go from {} to {}.", show_time(since), show_time(until)));
    }
    if stalls.is_empty() {
        lines.push("`stampede profile --recorded` shows where the time went, stall or not.".into());
    }
    output::tell(&[&json], lines.join("\n") + "\n");
    output::save_json(&json, &Json { version: FORMAT_VERSION, stalls: listed })?;
    Ok(ExitCode::SUCCESS)
}
