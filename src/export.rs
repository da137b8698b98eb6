//! `stampede export`: writes the world in a directory as a text dump, even while a server runs it.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::ensure;
use clap::Args;
use stampede_store::{Directory, Replacement, history, write_dump};

use crate::engine::{self, EngineOptions};
use crate::log;
use crate::output::TIME_HELP;

#[derive(Debug, Args)]
pub struct Export {
    /// Where the world is kept
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,

    /// The file to write or replace
    #[arg(value_name = "FILE.db")]
    pub file: PathBuf,

    #[arg(long, value_name = "TIME", value_parser = history::parse_time, help = format!("Write the world as it was at: {TIME_HELP}"))]
    pub at: Option<u64>,
}

pub fn run(Export { directory, file, at }: Export) -> anyhow::Result<ExitCode> {
    log::start(None)?;
    ensure!(
        !is_part_of_store(&file, &directory),
        "{} is the world's own store; export to another file",
        file.display()
    );
    let dump = engine::with_progress(&EngineOptions::default(), |options| match at {
        None => anyhow::Ok(Directory::read(&directory, options)?),
        Some(time) => {
            let (dump, saved) = history::read_at(&directory, time, options)?;
            eprintln!("Writing the world as it was saved at {}.", history::show_time(saved));
            Ok(dump)
        }
    })?;
    Replacement::of(&file)?.commit(|file| write_dump(&dump.world, &dump.waiting, file))?;
    engine::abandon(dump);
    Ok(ExitCode::SUCCESS)
}

/// SQLite's companion files have the store's name and a suffix.
pub fn is_part_of_store(file: &Path, directory: &Path) -> bool {
    let (Ok(file), Ok(store)) = (file.canonicalize(), Directory::store_file(directory).canonicalize()) else {
        return false;
    };
    ["", "-wal", "-shm"].iter().any(|suffix| {
        file.as_os_str().as_encoded_bytes().strip_suffix(suffix.as_bytes())
            == Some(store.as_os_str().as_encoded_bytes())
    })
}
