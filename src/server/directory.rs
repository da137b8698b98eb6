//! `stampede serve`: a world that lives in a directory.

use std::fs::{DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, bail};

use super::checkpoints::Checkpoints;
use super::frontend::frontend;
use super::ports::Reach;
use super::{load, prepare, run};
use crate::cli::Serve;
use crate::{engine, starter};

const WORLD_FILE: &str = "world.db";

pub fn serve(Serve { directory, import, options }: Serve) -> anyhow::Result<ExitCode> {
    let world_file = directory.join(WORLD_FILE);
    let existing_lock = directory.exists().then(|| lock(&directory)).transpose()?;
    let exists =
        world_file.try_exists().with_context(|| format!("cannot look in {}", directory.display()))?;
    if exists && import.is_some() {
        bail!("{} already holds a world; import into a new directory", directory.display());
    }
    let (outside, ports) = prepare(&options, Reach::ThisMachine)?;
    let (mut vm, password) = match import.as_ref().or(exists.then_some(&world_file)) {
        Some(file) => (load(file, &world_file, &options, outside)?, None),
        None => {
            let password = starter::new_password();
            (engine::boot_starter(Some(&password), &options.engine, outside), Some(password))
        }
    };

    // Only now, so that a start that fails leaves nothing behind. A world holds passwords, hence the mode.
    let made = DirBuilder::new().recursive(true).mode(0o700).create(&directory);
    made.with_context(|| format!("cannot make the directory {}", directory.display()))?;
    let _lock = existing_lock.map_or_else(|| lock(&directory), Ok)?;
    let mut checkpoints = Checkpoints::to(world_file)?;
    if !exists {
        checkpoints.dump(&mut vm)?;
        frontend(&mut vm).note_disk_size(checkpoints.path());
    }
    if let Some(password) = password {
        println!("wizard password: {password}");
    }
    run(vm, ports, checkpoints, &options)
}

/// Keeps other servers out of `directory` until the result is dropped.
fn lock(directory: &Path) -> anyhow::Result<File> {
    let name = directory.display();
    let handle = File::open(directory).with_context(|| format!("cannot open {name}"))?;
    match handle.try_lock() {
        _ if !directory.is_dir() => {
            bail!("{name} is not a directory; to start from a database, use --import {name}")
        }
        Err(TryLockError::WouldBlock) => bail!("another server is already running the world in {name}"),
        outcome => outcome.map(|()| handle).with_context(|| format!("cannot lock {name}")),
    }
}
