//! `stampede restart`, and the processes that take part in one. `server` has what they hand over.

pub mod candidate;
pub mod channel;
pub mod keeper;
pub mod predecessor;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use clap::Args;

use crate::control::{self, Request};
use crate::output::printable;

pub const EXAMPLES: &str = "Examples:
  stampede restart world                          Run the binary that is installed now, with the same options
  stampede restart world -- -p 7777 --admin 7780  With these options in place of the old ones
  stampede restart core.db.new                    A server that was started with IN.db and OUT.db";

#[derive(Debug, Args)]
pub struct Restart {
    /// The directory that is being served, or the server's OUT.db
    #[arg(value_name = "DIR")]
    pub home: PathBuf,

    /// All the options that the server is to have. Paths are relative to the server's own directory
    #[arg(last = true, value_name = "OPTIONS")]
    pub options: Vec<OsString>,
}

pub fn run(Restart { home, options }: Restart) -> anyhow::Result<ExitCode> {
    let answer = match control::ask(&home, &Request::Restart(options), None) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {
            bail!("no server that can be restarted is running on {}", home.display())
        }
        answer => answer.with_context(|| format!("cannot reach the server of {}", home.display()))?,
    };
    match answer {
        Ok(news) => println!("{}", printable(&news)),
        Err(reason) => {
            let lines: Vec<_> = reason.lines().map(printable).collect();
            bail!("{}", lines.join("\n"))
        }
    }
    Ok(ExitCode::SUCCESS)
}
