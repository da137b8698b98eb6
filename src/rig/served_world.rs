//! A scratch world under `stampede serve`, in a directory that outlives each server.

use std::io;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Context;
use tempfile::TempDir;

use super::process::{Process, free_port};
use super::scratch_world::ScratchWorld;

const DIRECTORY: &str = "world";

pub struct ServedWorld<'a> {
    world: &'a ScratchWorld,
    scratch: TempDir,
}

impl<'a> ServedWorld<'a> {
    pub fn new(world: &'a ScratchWorld) -> anyhow::Result<Self> {
        let scratch = TempDir::with_prefix("stampede-served-").context("cannot make a scratch directory")?;
        Ok(ServedWorld { world, scratch })
    }

    pub fn directory(&self) -> PathBuf {
        self.scratch.path().join(DIRECTORY)
    }

    /// Starts the first server, with further options. It may not be listening yet.
    pub fn import(&self, options: &[&str]) -> anyhow::Result<Process> {
        let dump = self.world.file();
        self.serve(&[&["--import", &dump.to_string_lossy()], options].concat())
    }

    /// Starts another on what the last one left.
    pub fn start(&self) -> anyhow::Result<Process> {
        self.serve(&[])
    }

    fn serve(&self, options: &[&str]) -> anyhow::Result<Process> {
        let port = free_port()?;
        let mut command = Command::new(std::env::current_exe().context("cannot find this program")?);
        command.args(["serve", DIRECTORY, "-O", "-4", "127.0.0.1", "--no-ipv6", "-p", &port.to_string()]);
        // There, the world's `files` and `executables` are not the real ones.
        command.args(options).current_dir(self.scratch.path());
        let logs = TempDir::with_prefix("stampede-server-").context("cannot make a scratch directory")?;
        Process::spawn(command, port, logs, self.world.door().clone()).context("cannot run this program")
    }

    /// SQLite's files. The backups and the recorder are in folders, and do not count.
    pub fn store_bytes(&self) -> io::Result<u64> {
        let size = |entry: io::Result<std::fs::DirEntry>| {
            entry?.metadata().map(|file| if file.is_file() { file.len() } else { 0 })
        };
        self.directory().read_dir()?.map(size).sum()
    }
}
