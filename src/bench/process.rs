//! The servers being compared, each started on a scratch copy of a database.

use std::fs::File;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::str::FromStr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process_group, set_parent_process_death_signal, waitid,
};
use stampede_profile::printable;
use tempfile::TempDir;

use super::workloads::BARE_WORLD;

const START_PATIENCE: Duration = Duration::from_secs(120);
const OWN_ARGUMENTS: &str = "--dialect toaststunt -O -4 127.0.0.1 --no-ipv6 {db} {out} -p {port}";

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Turns Ctrl-C into a request to stop, so that servers are ended and their files removed.
pub fn catch_interrupts() {
    extern "C" fn note(_: libc::c_int) {
        INTERRUPTED.store(true, Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        // SAFETY: the handler only sets an atomic.
        unsafe { libc::signal(signal, note as *const () as libc::sighandler_t) };
    }
}

pub fn check_interrupt() -> anyhow::Result<()> {
    ensure!(!INTERRUPTED.load(Relaxed), "interrupted");
    Ok(())
}

/// A named way to start a server.
#[derive(Clone, Debug)]
pub struct Contender {
    pub name: String,
    words: Vec<String>,
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, command) =
            text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("it must be NAME=COMMAND")?;
        let words = shlex::split(command).ok_or("the command has a quote that is not closed")?;
        match ["{db}", "{port}"].into_iter().find(|field| !words.iter().any(|word| word.contains(field))) {
            Some(field) => Err(format!("the command must contain {field}")),
            None => Ok(Contender { name: printable(name.as_bytes()), words }),
        }
    }
}

impl Contender {
    /// This program, with that `--jit` mode.
    pub fn ourselves(name: &str, jit: &str) -> anyhow::Result<Contender> {
        let program = std::env::current_exe().context("cannot find this program")?.display().to_string();
        let arguments = ["--jit", jit].into_iter().chain(OWN_ARGUMENTS.split(' ')).map(String::from);
        Ok(Contender { name: name.into(), words: [program].into_iter().chain(arguments).collect() })
    }

    /// Starts it on a copy of `core`, or of the bare world.
    pub fn start(&self, core: Option<&Path>) -> anyhow::Result<Process> {
        let scratch = TempDir::with_prefix("stampede-bench-").context("cannot make a scratch directory")?;
        let path = |name| scratch.path().join(name);
        match core {
            Some(core) => std::fs::copy(core, path("in.db")).map(drop),
            None => std::fs::write(path("in.db"), BARE_WORLD),
        }
        .context("cannot copy the database")?;
        let port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        let fill = |word: &String| {
            let word = word.replace("{db}", &path("in.db").to_string_lossy());
            word.replace("{out}", &path("out.db").to_string_lossy()).replace("{port}", &port.to_string())
        };
        let (mut command, log) = (Command::new(fill(&self.words[0])), File::create(path("log"))?);
        command
            .args(self.words[1..].iter().map(fill))
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log);
        let die_with_parent = || Ok(set_parent_process_death_signal(Some(Signal::KILL))?);
        // SAFETY: the closure makes one system call, and allocates nothing.
        let child = unsafe { command.process_group(0).pre_exec(die_with_parent) }.spawn();
        let child = child.with_context(|| format!("cannot run {} for {}", self.words[0], self.name))?;
        Ok(Process { child, port, scratch })
    }
}

/// Killed when dropped, with whatever it has started.
pub struct Process {
    child: Child,
    port: u16,
    scratch: TempDir,
}

impl Process {
    pub fn connect(&self) -> anyhow::Result<TcpStream> {
        let started = Instant::now();
        while !self.has_exited() && started.elapsed() < START_PATIENCE {
            check_interrupt()?;
            match TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    std::thread::sleep(Duration::from_millis(2))
                }
                connected => return Ok(connected?),
            }
        }
        let log = std::fs::read(self.scratch.path().join("log")).unwrap_or_default();
        let last = log.trim_ascii_end().rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        bail!("it did not listen on 127.0.0.1; its last words: {}", printable(last))
    }

    /// It is left unreaped, so that its number still names its group.
    fn has_exited(&self) -> bool {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        waitid(WaitId::Pid(Pid::from_child(&self.child)), options).is_ok_and(|status| status.is_some())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // The group is the one made for this unreaped child.
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
    }
}
