//! The process that is to take this server's place, as this server sees it.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::Serialize;

use super::channel::{self, Channel, Go, Greeting, Report};
use super::keeper::KeeperLink;
use crate::net::descriptors::Outgoing;

/// Each step may take this long, and a second more for each [`BYTES_PER_SECOND`] that the server has in memory.
const LEAST_PATIENCE: Duration = Duration::from_secs(10);
const BYTES_PER_SECOND: u64 = 32 << 20;
/// For a process that has closed the channel to exit, so that its status can be given.
const EXIT_WAIT: Duration = Duration::from_millis(100);
const QUOTED_BYTES: usize = 2000;

/// Dropping it kills the process.
pub struct Candidate {
    /// None once it has been promoted.
    child: Option<Child>,
    /// The server itself, which is not the child if that is a script.
    process: Option<Pid>,
    release: String,
    program: PathBuf,
    channel: Channel,
    /// Its standard error, until it has taken ours.
    complaints: File,
    started: Instant,
    patience: Duration,
}

/// A candidate that has the world.
pub struct Successor {
    pub child: Child,
    pub process: Pid,
    pub release: String,
    pub is_playing: bool,
}

/// The path that this process was started by. A link in it is not followed, since an upgrade may change the link.
pub fn installed_program() -> io::Result<PathBuf> {
    let given = Path::new(OsStr::from_bytes(rustix::param::linux_execfn().to_bytes()));
    if given.starts_with("/proc") || given.starts_with("/dev/fd") || given.as_os_str().is_empty() {
        return std::env::current_exe();
    }
    std::path::absolute(given)
}

impl Candidate {
    pub fn start(program: &Path, arguments: &[OsString], resident_bytes: u64) -> io::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        let complaints = File::from(memfd_create("complaints", MemfdFlags::CLOEXEC)?);
        let mut command = Command::new(program);
        command.args(arguments).env(channel::VARIABLE, "1");
        // In a group of its own, so that all that a script has started can be killed with it, and so that Control-C
        // reaches it once, by way of the keeper.
        command.stdin(OwnedFd::from(theirs)).stderr(complaints.try_clone()?).process_group(0);
        let candidate = Self {
            child: Some(command.spawn()?),
            process: None,
            release: String::new(),
            program: program.into(),
            channel: Channel(ours),
            complaints,
            started: Instant::now(),
            patience: LEAST_PATIENCE + Duration::from_secs(resident_bytes / BYTES_PER_SECOND),
        };
        candidate.channel.set_timeout(candidate.patience)?;
        let greeting = Greeting { version: channel::VERSION, program: program.into(), resident_bytes };
        // If it has exited already, the first look finds that out, with the reason.
        let _ = candidate.channel.send(&greeting, &Outgoing(vec![io::stderr().as_raw_fd()]));
        Ok(candidate)
    }

    /// Whether it has said that it can go on. This does not wait.
    pub fn is_prepared(&mut self) -> Result<bool, String> {
        if self.process.is_some() {
            return Ok(true);
        }
        if !self.channel.has_news() {
            return match self.started.elapsed() < self.patience {
                true => Ok(false),
                false => Err(self.explain(&ErrorKind::WouldBlock.into())),
            };
        }
        let Report::Prepared { process, release } = self.hear()? else { return Err(self.out_of_turn()) };
        self.process = Some(Pid::from_raw(process.max(0)).ok_or_else(|| self.out_of_turn())?);
        self.release = release;
        Ok(true)
    }

    /// Waits until it is ready to play.
    pub fn offer(&mut self, state: &impl Serialize, descriptors: &Outgoing) -> Result<(), String> {
        match self.channel.send(state, descriptors) {
            // One that has given up may have said why.
            Err(error) if !self.channel.has_news() => Err(self.explain(&error)),
            _ if matches!(self.hear()?, Report::Ready) => Ok(()),
            _ => Err(self.out_of_turn()),
        }
    }

    /// There is no way back after this has succeeded.
    pub fn promote(mut self, keeper: &KeeperLink) -> Result<Successor, String> {
        self.channel.say(&Go).map_err(|error| self.explain(&error))?;
        let child = self.child.take().expect("it is promoted once");
        let process = self.process.expect("it was prepared");
        keeper.report_successor(Pid::from_child(&child), process);
        // Whatever comes in place of `Playing`, it may have touched the sockets.
        let is_playing = matches!(self.channel.receive(), Ok((Report::Playing, _)));
        Ok(Successor { child, process, is_playing, release: std::mem::take(&mut self.release) })
    }

    fn hear(&mut self) -> Result<Report, String> {
        match self.channel.receive() {
            Ok((Report::Failed(reason), _)) => Err(reason),
            Ok((report, _)) => Ok(report),
            Err(error) => Err(self.explain(&error)),
        }
    }

    fn out_of_turn(&self) -> String {
        format!("{} does not follow the rules of a hand-over", self.program.display())
    }

    fn explain(&mut self, error: &io::Error) -> String {
        let what = match error.kind() {
            ErrorKind::WouldBlock => {
                format!("did not answer within {} seconds", self.patience.as_secs())
            }
            _ if let Some(status) = self.child.as_mut().and_then(wait_briefly) => {
                format!("ended early ({status})")
            }
            _ => format!("broke off the hand-over: {error}"),
        };
        let mut said = vec![0; QUOTED_BYTES];
        let length = self.complaints.read_at(&mut said, 0).unwrap_or(0);
        let said = String::from_utf8_lossy(&said[..length]);
        format!("{} {what}\n{said}", self.program.display()).trim_end().into()
    }
}

fn wait_briefly(child: &mut Child) -> Option<std::process::ExitStatus> {
    let started = Instant::now();
    loop {
        match child.try_wait() {
            Ok(None) if started.elapsed() < EXIT_WAIT => std::thread::sleep(Duration::from_millis(1)),
            outcome => return outcome.ok().flatten(),
        }
    }
}

impl Drop for Candidate {
    fn drop(&mut self) {
        let Some(mut child) = self.child.take() else { return };
        let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
        let _ = child.kill();
        // A large process takes a while to die, and one that waits for a disk may never.
        let _ = std::thread::Builder::new().name("reaper".into()).spawn(move || child.wait());
    }
}
