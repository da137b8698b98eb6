//! The server whose place this process is to take, as this process sees it.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use rustix::process::getpid;
use rustix::stdio::{dup2_stderr, dup2_stdin};
use serde::de::DeserializeOwned;

use super::channel::{self, Channel, Go, Greeting, Report};
use crate::net::descriptors::Incoming;

pub struct Predecessor {
    channel: Channel,
    /// Where the binary is installed.
    pub program: PathBuf,
    pub resident_bytes: u64,
}

impl Predecessor {
    /// None at an ordinary start.
    pub fn find() -> anyhow::Result<Option<Self>> {
        if std::env::var_os(channel::VARIABLE).is_none() {
            return Ok(None);
        }
        let channel = Channel(io::stdin().as_fd().try_clone_to_owned()?.into());
        let (greeting, mut descriptors) = channel
            .receive::<serde_json::Value>()
            .with_context(|| format!("${} is set, but no server is handing over", channel::VARIABLE))?;
        let version = greeting["version"].as_u64().unwrap_or(u64::MAX);
        ensure!(
            version <= channel::VERSION.into(),
            "the server hands over in version {version}, and this release reads up to version {}",
            channel::VERSION
        );
        let Greeting { program, resident_bytes, .. } = serde_json::from_value(greeting)?;
        dup2_stdin(File::open("/dev/null")?)?;
        dup2_stderr(descriptors.take(0)?)?;
        // SAFETY: ignoring a signal involves no handler. This process is not in the terminal's foreground group, and
        // could otherwise be stopped for writing its log there.
        unsafe { libc::signal(libc::SIGTTOU, libc::SIG_IGN) };
        Ok(Some(Self { channel, program: program.into(), resident_bytes }))
    }

    /// Has play paused.
    pub fn ask_for_state<T: DeserializeOwned>(&self) -> anyhow::Result<(T, Incoming)> {
        let release = env!("CARGO_PKG_VERSION").into();
        self.channel.say(&Report::Prepared { process: getpid().as_raw_pid(), release })?;
        self.channel.receive().context("cannot read what the server handed over")
    }

    /// When this succeeds, the world is ours. Until then, nothing that was handed over may be used or changed.
    pub fn ask_for_world(&self) -> anyhow::Result<()> {
        self.channel.say(&Report::Ready)?;
        self.channel.receive::<Go>().map(drop).context("the server called the restart off")
    }

    /// If it has gone, nobody needs to know.
    pub fn report(self, outcome: Result<(), &anyhow::Error>) {
        let _ = self
            .channel
            .say(&outcome.map_or_else(|error| Report::Failed(format!("{error:#}")), |()| Report::Playing));
    }
}
