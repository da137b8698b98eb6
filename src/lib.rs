//! The `stampede` program, as a library so that tests and benchmarks can run a world in-process.

mod admin;
mod allocator;
mod bench;
mod check;
pub mod cli;
mod control;
pub mod engine;
mod eval;
mod export;
mod history;
mod lag;
mod load;
mod log;
pub mod net;
mod output;
mod profile;
mod record;
mod recorded;
mod recording;
mod replay;
mod restart;
mod rig;
mod server;
mod sizes;
mod source;
pub mod starter;
mod stress;
mod vm_thread;

use std::io::Write;
use std::process::ExitCode;

pub use allocator::Allocator;
use anyhow::{Context, bail};
use clap::CommandFactory;
use cli::{Cli, Command};
pub use vm_thread::on_vm_thread;

/// Carries out a command line.
pub fn run(cli: Cli) -> ExitCode {
    // SAFETY: ignoring a signal involves no handler. A write past the limit on file size then fails as on a
    // full disk, and does not end the process.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    allocator::keep_freed_memory_between_bursts();
    on_vm_thread(move || dispatch(cli)).unwrap_or_else(|error| {
        if log::goes_to_file() {
            tracing::error!("{error:#}");
        }
        eprintln!("stampede: {error:#}");
        ExitCode::FAILURE
    })
}

fn dispatch(cli: Cli) -> anyhow::Result<ExitCode> {
    match cli.command {
        Some(Command::Serve(serve)) => server::serve(*serve),
        Some(Command::Eval(eval)) => eval::run(eval),
        Some(Command::Check(check)) => check::run(check),
        Some(Command::Export(export)) => export::run(export),
        Some(Command::History(history)) => history::run(history),
        Some(Command::Restore(restore)) => history::restore(restore),
        Some(Command::Restart(restart)) => restart::run(restart),
        Some(Command::Lag(lag)) => lag::run(lag),
        Some(Command::Profile(profile)) => profile::run(*profile),
        Some(Command::Sizes(sizes)) => sizes::run(sizes),
        Some(Command::Record(record)) => record::run(record),
        Some(Command::Replay(replay)) => replay::run(*replay),
        Some(Command::Bench(bench)) => bench::run(bench),
        Some(Command::Load(load)) => load::run(load),
        Some(Command::Stress(stress)) => stress::run(stress),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "stampede", &mut script);
            std::io::stdout().write_all(&script).context("cannot print the script")?;
            Ok(ExitCode::SUCCESS)
        }
        None => {
            let files = cli.files.context("IN.db and OUT.db are needed")?;
            if !files.input.exists() && Cli::command().find_subcommand(&files.input).is_some() {
                let command = files.input.display();
                bail!("there is no database called {command}; for the command, put the options after it");
            }
            server::run_classic(files, cli.options)
        }
    }
}
