//! The process that was started first, which stands for the service after the world has moved on from it.
//!
//! Whoever started the server knows one process id, signals it, and takes its end for the server's. So that process
//! stays: it passes signals to the one that has the world, and ends as that one does. Later servers exit when they
//! have been replaced, and their children become the keeper's. Until then such a server reaps its own successor, and
//! reports what it saw.
//!
//! A keeper may be of any earlier release, so the lines that it reads must stay as they are.

use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::{
    Pid, Resource, Rlimit, Signal, WaitOptions, getpid, kill_process, set_child_subreaper, setrlimit, wait,
};

/// For the replaced servers to pass on the world's last words.
const FAREWELL: Duration = Duration::from_secs(3);

pub const FATAL_SIGNALS: [libc::c_int; 5] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGABRT];
static FAULT_SOCKET: AtomicI32 = AtomicI32::new(-1);
static FAULT_TARGET: AtomicI32 = AtomicI32::new(0);

/// The keeper's death would kill the world unsaved. So the world gets the signal first, and time for its panic dump.
extern "C" fn on_fault(signal: libc::c_int) {
    let mut others = libc::pollfd { fd: FAULT_SOCKET.load(Relaxed), events: 0, revents: 0 };
    // SAFETY: these calls are all allowed in a handler, and the one pointer is to a live local.
    unsafe {
        if let server @ 1.. = FAULT_TARGET.load(Relaxed)
            && libc::kill(server, signal) == 0
        {
            while libc::poll(&mut others, 1, -1) < 0 {}
        }
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

/// A later server's line to the keeper.
pub struct KeeperLink {
    socket: UnixStream,
    pub process: Pid,
}

impl KeeperLink {
    /// SIGKILL is the one signal that the keeper cannot pass on, so this process watches for its death. It would
    /// otherwise hold the ports and the store against the server that is started in its place.
    pub fn inherit(socket: OwnedFd, process: Pid) -> io::Result<Self> {
        let socket = UnixStream::from(socket);
        let mut watched = socket.try_clone()?;
        std::thread::Builder::new().name("keeper".into()).spawn(move || {
            let _ = watched.read_exact(&mut [0]);
            let _ = kill_process(getpid(), Signal::KILL);
        })?;
        Ok(Self { socket, process })
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// `child` is the one whose end is the service's, and `server` the one to signal.
    pub fn report_successor(&self, child: Pid, server: Pid) {
        self.report(&format!("successor {child} {server}\n"));
    }

    pub fn report_end(&self, child: Pid, status: ExitStatus) {
        self.report(&format!("ended {child} {}\n", status.into_raw()));
    }

    fn report(&self, line: &str) {
        // Without a keeper, this process is about to be killed.
        let _ = (&self.socket).write_all(line.as_bytes());
        let _ = kill_process(self.process, Signal::CHILD);
    }
}

pub struct Keeper {
    socket: UnixStream,
    unread: Vec<u8>,
    /// As last reported by [`KeeperLink::report_successor`].
    current: Option<(Pid, Pid)>,
}

impl Keeper {
    pub fn new() -> io::Result<(Self, KeeperLink)> {
        let (socket, theirs) = UnixStream::pair()?;
        socket.set_nonblocking(true)?;
        Ok((
            Self { socket, unread: Vec::new(), current: None },
            KeeperLink { socket: theirs, process: getpid() },
        ))
    }

    /// Only once the world has gone: a server in play would never reap the orphans.
    pub fn adopt_orphans(self) -> Self {
        if let Err(error) = set_child_subreaper(Some(getpid())) {
            tracing::error!("RESTART: This process may not notice the end of a later server: {error}");
        }
        self
    }

    /// Passes on even the signals that would end this process at once.
    pub fn catch_faults(&self) {
        FAULT_SOCKET.store(self.socket.as_raw_fd(), Relaxed);
        for signal in FATAL_SIGNALS {
            // SAFETY: the handler takes the signal's number, and calls only what a handler may.
            unsafe { libc::signal(signal, on_fault as extern "C" fn(libc::c_int) as libc::sighandler_t) };
        }
    }

    /// Passes `signals` on and reaps. Gives the world's status once it has ended.
    pub fn tend(&mut self, signals: &[Signal]) -> Option<ExitStatus> {
        // Reaped first: a server reports its successor before it exits, so what is read next explains these.
        let reaped = std::iter::from_fn(|| wait(WaitOptions::NOHANG).ok().flatten());
        let mut ended: Vec<_> = reaped.map(|(child, status)| (child, status.as_raw())).collect();
        self.read_reports(&mut ended);
        let (child, server) = self.current?;
        if let Some(&(_, status)) = ended.iter().find(|(process, _)| *process == child) {
            return Some(ExitStatus::from_raw(status));
        }
        for &signal in signals {
            let _ = kill_process(server, signal);
        }
        None
    }

    fn read_reports(&mut self, ended: &mut Vec<(Pid, i32)>) {
        // It ends in an error when there is no more for now.
        let _ = self.socket.read_to_end(&mut self.unread);
        let whole = memchr::memrchr(b'\n', &self.unread).map_or(0, |end| end + 1);
        let lines: Vec<u8> = self.unread.drain(..whole).collect();
        let id = |word: &str| Pid::from_raw(word.parse::<i32>().ok()?.max(0));
        for line in String::from_utf8_lossy(&lines).lines() {
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["successor", child, server] => {
                    self.current = id(child).zip(id(server));
                    FAULT_TARGET.store(Pid::as_raw(id(server)), Relaxed);
                }
                ["ended", child, status] => ended.extend(id(child).zip(status.parse().ok())),
                _ => {}
            }
        }
    }

    /// Waits a little for the other processes, and then ends in the way that the world's did.
    pub fn end_like(mut self, status: ExitStatus) -> ExitCode {
        FAULT_TARGET.store(0, Relaxed);
        let _ =
            self.socket.set_nonblocking(false).and_then(|()| self.socket.set_read_timeout(Some(FAREWELL)));
        let _ = self.socket.read_to_end(&mut self.unread);
        if let Some(signal) = status.signal() {
            // A core file of this process would overwrite the one that matters.
            let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
            // SAFETY: the default action involves no handler.
            unsafe {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
        }
        status.code().map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8))
    }
}
