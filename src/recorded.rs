//! Where a server keeps its flight recorder, and how commands get at it.

use std::path::Path;
use std::time::Duration;

use anyhow::{bail, ensure};
use clap::Args;
use stampede_engine::Engine;
use stampede_profile::{Archive, Window};
use stampede_store::history::{parse_time, show_time};

use crate::control::{self, Request};
use crate::output::TIME_HELP;

const FOLDER: &str = "recorder";

#[derive(Clone, Copy, Debug, Args)]
pub struct WindowOptions {
    #[arg(long, value_name = "TIME", value_parser = parse_time, help = format!("Start here: {TIME_HELP} [default: a week ago]"))]
    pub since: Option<u64>,

    /// End here [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub until: Option<u64>,
}

impl WindowOptions {
    pub fn window(self) -> anyhow::Result<Window> {
        let window = Window { since: self.since.unwrap_or(0), until: self.until.unwrap_or(u64::MAX) };
        ensure!(
            window.since <= window.until,
            "--since {} is after --until {}",
            show_time(window.since),
            show_time(window.until)
        );
        Ok(window)
    }
}

/// A server that cannot record is still worth running.
pub fn start(engine: &mut Engine, home: &Path) {
    if let Err(error) = engine.host.profiler.start_recorder(&mut engine.vm, &control::place_in(home, FOLDER))
    {
        tracing::error!("RECORDER: It cannot start, so lag will not be recorded: {error}");
    }
}

/// A running server is asked to write what it has first.
pub fn open(home: &Path) -> anyhow::Result<Archive> {
    const TIMEOUT: Duration = Duration::from_secs(3);
    let _ = control::ask(home, &Request::FlushRecorder, Some(TIMEOUT));
    let archive = Archive::in_directory(&control::place_in(home, FOLDER));
    match archive.file().try_exists() {
        Ok(true) => Ok(archive),
        Err(error) => bail!("cannot read {}: {error}", archive.file().display()),
        Ok(false) => bail!(
            "nothing has been recorded for {}: there is no {}. Give a world's directory or a server's OUT.db. A \
             server records unless it has --no-recorder",
            home.display(),
            archive.file().display()
        ),
    }
}

pub fn cannot_read(archive: &Archive) -> String {
    format!("cannot read {}", archive.file().display())
}
