//! Writes a dump in a child process, which sees the world as it was at the fork while play goes on.
//!
//! Only the forking thread exists in the child, so a lock that another thread held at that moment, such as one of
//! the allocator's, is never released. A child that wants it hangs. The parent therefore watches a heartbeat, and
//! kills a child that is neither writing nor waiting for the disk. The dump's total time does not matter.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitOptions, kill_process, nice, waitpid};

use crate::error::SaveError;
use crate::heartbeat::{BeatingWriter, Heartbeat};
use crate::replacement::Replacement;

/// What the child reports when the file is in place. Anything else is the reason why it is not.
const SUCCESS: &[u8] = b"\0";

/// A checkpoint in progress. Dropping it stops the child and removes its temporary file.
pub struct Checkpoint {
    /// None once it has ended.
    child: Option<Pid>,
    report: PipeReader,
    replacement: Replacement,
    heartbeat: Heartbeat,
    last_beats: u64,
    last_look: Instant,
    /// How long the child has been seen to make no progress.
    idle: Duration,
    stall_limit: Duration,
    /// A signal has paused the child.
    is_stopped: bool,
}

struct Exit {
    /// The one that ended the child, if any did.
    signal: Option<i32>,
}

impl Checkpoint {
    /// How long a child may usually go without progress.
    pub const STALL_LIMIT: Duration = Duration::from_secs(30);
    /// How often [`try_finish`](Self::try_finish) should be called.
    pub const POLL_INTERVAL: Duration = Duration::from_secs(1);

    /// `fill` runs in the child, where no other thread exists: it must take no lock, and so not log.
    pub fn fork(
        target: &Path,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Self, SaveError> {
        let replacement = Replacement::of(target)?;
        let (report, reporter) = io::pipe().map_err(|cause| replacement.error(cause))?;
        let heartbeat = Heartbeat::new().map_err(|cause| replacement.error(cause))?;
        // SAFETY: the child uses only this thread's data, the allocator and system calls, and never returns.
        match unsafe { libc::fork() } {
            -1 => Err(replacement.error(io::Error::last_os_error())),
            0 => run_child(replacement, reporter, &heartbeat, fill),
            child => Ok(Self {
                child: Pid::from_raw(child),
                report,
                replacement,
                heartbeat,
                last_beats: 0,
                last_look: Instant::now(),
                idle: Duration::ZERO,
                stall_limit: Self::STALL_LIMIT,
                is_stopped: false,
            }),
        }
    }

    /// Sets how long the child may go without progress before it is killed.
    pub fn with_stall_limit(mut self, stall_limit: Duration) -> Self {
        self.stall_limit = stall_limit;
        self
    }

    /// Whether the child has been killed for making no progress.
    pub fn has_stalled(&self) -> bool {
        self.idle > self.stall_limit
    }

    pub fn target_path(&self) -> &Path {
        self.replacement.target_path()
    }

    pub fn temporary_path(&self) -> &Path {
        self.replacement.temporary_path()
    }

    /// The outcome, if the child has ended. It is given once.
    pub fn try_finish(&mut self) -> Option<Result<(), SaveError>> {
        match self.reap(WaitOptions::NOHANG | WaitOptions::UNTRACED | WaitOptions::CONTINUED) {
            Some(exit) => Some(self.outcome(exit)),
            None => {
                self.kill_if_stalled();
                None
            }
        }
    }

    pub fn wait(mut self) -> Result<(), SaveError> {
        while self.child.is_some() {
            if let Some(outcome) = self.try_finish() {
                return outcome;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        self.outcome(Exit { signal: None })
    }

    fn kill_if_stalled(&mut self) {
        if self.child.is_none() || self.has_stalled() {
            return;
        }
        // After a longer gap, the child may have been paused along with this process.
        let watched = self.last_look.elapsed().min(2 * Self::POLL_INTERVAL);
        self.last_look = Instant::now();
        let beats = self.heartbeat.beats();
        let has_moved = std::mem::replace(&mut self.last_beats, beats) != beats;
        let is_busy = has_moved || self.heartbeat.is_waiting_for_disk() && !self.is_stopped;
        self.idle = if is_busy { Duration::ZERO } else { self.idle + watched };
        if self.has_stalled() {
            self.kill();
        }
    }

    fn kill(&self) {
        if let Some(child) = self.child {
            // The child has not been reaped, so the number is still its own.
            let _ = kill_process(child, Signal::KILL);
        }
    }

    fn reap(&mut self, options: WaitOptions) -> Option<Exit> {
        let child = self.child?;
        let signal = loop {
            match waitpid(Some(child), options) {
                Ok(None) => return None,
                Ok(Some((_, status))) if status.stopped() || status.continued() => {
                    self.is_stopped = status.stopped()
                }
                Ok(Some((_, status))) => break status.terminating_signal(),
                Err(Errno::INTR) => {}
                // If the system has reaped the child for us, its report still says how it went.
                Err(_) => break None,
            }
        };
        self.child = None;
        Some(Exit { signal })
    }

    fn outcome(&mut self, exit: Exit) -> Result<(), SaveError> {
        let mut report = Vec::new();
        let cause = match self.report.read_to_end(&mut report) {
            Ok(_) if report == SUCCESS => return Ok(()),
            Ok(0) if self.has_stalled() => {
                format!("the checkpointer made no progress for {:?}, and was killed", self.stall_limit)
            }
            Ok(0) if let Some(signal) = exit.signal => {
                format!("the checkpointer was killed by signal {signal}")
            }
            Ok(0) => "the checkpointer ended without a word".into(),
            Ok(_) => String::from_utf8_lossy(&report).into_owned(),
            Err(error) => error.to_string(),
        };
        Err(self.replacement.error(io::Error::other(cause)))
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        self.kill();
        self.reap(WaitOptions::empty());
    }
}

fn run_child(
    replacement: Replacement,
    mut reporter: PipeWriter,
    heartbeat: &Heartbeat,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> ! {
    leave_parent([replacement.file().as_raw_fd(), reporter.as_raw_fd()]);
    let write = || {
        fill(&mut BeatingWriter(replacement.file(), heartbeat))?;
        heartbeat.wait_for_disk(|| replacement.move_into_place())
    };
    let report = match catch_unwind(AssertUnwindSafe(write)) {
        Ok(Ok(())) => SUCCESS.to_vec(),
        Ok(Err(error)) => error.to_string().into_bytes(),
        Err(_) => b"the checkpointer panicked".to_vec(),
    };
    // If the parent is gone, nobody is left to tell.
    let _ = reporter.write_all(&report);
    drop(replacement);
    // SAFETY: `_exit` skips the parent's exit handlers and buffers, which are not ours to run or flush.
    unsafe { libc::_exit(i32::from(report != SUCCESS)) }
}

/// Lets go of the parent's signal handlers, sockets and locks, and yields the processor to it.
fn leave_parent(mut kept: [RawFd; 2]) {
    const NICENESS: i32 = 5;
    // Control-C reaches the whole process group. The parent decides what becomes of the checkpoint.
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGUSR1, libc::SIGUSR2, libc::SIGXFSZ] {
        // SAFETY: ignoring a signal involves no handler.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
    kept.sort_unstable();
    close_descriptors(3..kept[0]);
    close_descriptors(kept[0] + 1..kept[1]);
    close_descriptors(kept[1] + 1..RawFd::MAX);
    // At the same priority it would only compete with play.
    let _ = nice(NICENESS);
}

fn close_descriptors(range: std::ops::Range<RawFd>) {
    // SAFETY: their owners never run again in this process.
    unsafe {
        #[cfg(target_os = "linux")]
        if range.is_empty() || libc::syscall(libc::SYS_close_range, range.start, range.end - 1, 0) == 0 {
            return;
        }
        for descriptor in range.start..range.end.min(libc::getdtablesize()) {
            libc::close(descriptor);
        }
    }
}
