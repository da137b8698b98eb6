//! A server that we started, and what it has used.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::bail;
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process_group, set_parent_process_death_signal, waitid,
};
use stampede_profile::printable;
use tempfile::TempDir;

use super::side_door::SideDoor;
use super::{interrupt, usage};

/// An old server takes minutes to load a world of some gigabytes.
const START_PATIENCE: Duration = Duration::from_secs(600);
/// A server that has used no processor time for this long is not loading.
const IDLE_PATIENCE: Duration = Duration::from_secs(30);
const LOG: &str = "log";

pub fn free_port() -> io::Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

/// Killed when dropped, with whatever it has started.
pub struct Process {
    child: Child,
    port: u16,
    scratch: TempDir,
    door: SideDoor,
    /// Those of its process group when it first listened: the command may be a script that runs the server.
    members: RefCell<Vec<Member>>,
}

struct Member {
    pid: Pid,
    clock: libc::clockid_t,
    /// Kept, since its clock ends with it.
    used: Duration,
}

impl Member {
    fn of(pid: Pid) -> Option<Member> {
        let mut clock = 0;
        // SAFETY: it writes only to `clock`.
        let status = unsafe { libc::clock_getcpuclockid(pid.as_raw_nonzero().get(), &mut clock) };
        (status == 0).then_some(Member { pid, clock, used: Duration::ZERO })
    }

    fn processor_time(&mut self) -> Duration {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: it writes only to `time`.
        if unsafe { libc::clock_gettime(self.clock, &mut time) } == 0 {
            self.used = Duration::new(time.tv_sec as u64, time.tv_nsec as u32);
        }
        self.used
    }
}

pub struct Thread {
    pub id: Pid,
    pub name: String,
    /// Its folder in /proc.
    pub folder: PathBuf,
}

impl Thread {
    fn at(folder: PathBuf) -> Option<Thread> {
        let id = Pid::from_raw(folder.file_name()?.to_str()?.parse().ok()?)?;
        let name = std::fs::read_to_string(folder.join("comm")).ok()?.trim_end().into();
        Some(Thread { id, name, folder })
    }
}

impl Process {
    pub const INPUT: &str = "in.db";
    pub const OUTPUT: &str = "out.db";

    pub fn spawn(mut command: Command, port: u16, scratch: TempDir, door: SideDoor) -> io::Result<Process> {
        let log = File::create(scratch.path().join(LOG))?;
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        let die_with_parent = || Ok(set_parent_process_death_signal(Some(Signal::KILL))?);
        // SAFETY: the closure makes one system call, and allocates nothing.
        let child = unsafe { command.process_group(0).pre_exec(die_with_parent) }.spawn()?;
        Ok(Process { child, port, scratch, door, members: RefCell::default() })
    }

    /// Of the command that was started. It is not used again while this lives.
    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn door(&self) -> &SideDoor {
        &self.door
    }

    /// A file in its scratch directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Waits until it listens.
    pub fn connect(&self) -> anyhow::Result<TcpStream> {
        let started = Instant::now();
        let mut last_look = (started, Duration::ZERO);
        while !self.has_exited() && started.elapsed() < START_PATIENCE {
            interrupt::check()?;
            match TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    std::thread::sleep(Duration::from_millis(2))
                }
                connected => {
                    let stream = connected?;
                    stream.set_nodelay(true)?;
                    return Ok(stream);
                }
            }
            if last_look.0.elapsed() > IDLE_PATIENCE {
                let used: Duration = self.find_members().iter_mut().map(Member::processor_time).sum();
                if used.saturating_sub(last_look.1) < IDLE_PATIENCE / 10 {
                    break;
                }
                last_look = (Instant::now(), used);
            }
        }
        bail!("it did not listen on 127.0.0.1; its last words: {}", self.last_words())
    }

    pub fn last_words(&self) -> String {
        let log = std::fs::read(self.path(LOG)).unwrap_or_default();
        let last_lines = || log.trim_ascii_end().rsplit(|&byte| byte == b'\n').take(3);
        // The old servers mark errors so, and their name look-up process may have the very last word.
        let error = last_lines().find(|line| memchr::memmem::find(line, b"***").is_some());
        printable(error.or(last_lines().next()).unwrap_or_default())
    }

    /// It is left unreaped, so that its number still names its group.
    pub fn has_exited(&self) -> bool {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        waitid(WaitId::Pid(Pid::from_child(&self.child)), options).is_ok_and(|status| status.is_some())
    }

    fn find_members(&self) -> Vec<Member> {
        let group = Pid::from_child(&self.child);
        let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
        let others = entries.filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?));
        // SAFETY: it takes no pointer. rustix's form must not be used: it assumes a group above 0, which the kernel's
        // own threads do not have.
        let is_in_group = |pid: Pid| unsafe { libc::getpgid(pid.as_raw_pid()) } == group.as_raw_pid();
        let others = others.filter(|&pid| pid != group && is_in_group(pid));
        [group].into_iter().chain(others).filter_map(Member::of).collect()
    }

    fn with_members<T>(&self, read: impl FnOnce(&mut [Member]) -> T) -> T {
        let mut members = self.members.borrow_mut();
        if members.is_empty() {
            *members = self.find_members();
        }
        read(&mut members)
    }

    /// Of all its threads, once it listens. The system adds a running thread's share when that next sleeps, or
    /// within a few milliseconds.
    pub fn processor_time(&self) -> Duration {
        self.with_members(|members| members.iter_mut().map(Member::processor_time).sum())
    }

    pub fn threads(&self) -> Vec<Thread> {
        let folders =
            |member: &Member| std::fs::read_dir(format!("/proc/{}/task", member.pid)).into_iter().flatten();
        self.with_members(|members| {
            members.iter().flat_map(folders).flatten().filter_map(|it| Thread::at(it.path())).collect()
        })
    }

    /// Of its largest process, once it listens. The others are scripts, or forks that share its pages.
    pub fn resident_bytes(&self) -> u64 {
        let resident = |member: &Member| usage::resident_bytes(member.pid).ok();
        self.with_members(|members| members.iter().filter_map(resident).max()).unwrap_or(0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // The group is the one made for this unreaped child.
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
    }
}
