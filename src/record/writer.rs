//! Appends to a recording on a thread of its own, so that play never waits for the disk.

use std::collections::BTreeSet;
use std::fs::{File, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use rustix::fs::{Access, access, fstatvfs};

use crate::net::lock;
use crate::recording::{Action, Reader, format};

const OWNER_ONLY: u32 = 0o600;
/// The rest between writes, in which lines gather. It is as much as a killed process loses.
const WRITE_INTERVAL: Duration = Duration::from_millis(20);
const MAX_QUEUED_BYTES: usize = 32 << 20;
/// The world is likely to be saved on the same disk, so this much of it is left free, or a twentieth of a small one.
const RESERVED_BYTES: u64 = 256 << 20;

/// A path that can take a recording. Nothing there has been changed yet.
pub struct Claim {
    path: PathBuf,
    existing: Option<File>,
    contents: Contents,
}

#[derive(Default)]
struct Contents {
    /// Without a last line that was cut off.
    length: u64,
    latest: Duration,
    highest_connection: u64,
    unclosed: BTreeSet<u64>,
}

impl Claim {
    /// `directory` is one that is about to be made, if it does not exist.
    pub fn new(path: &Path, directory: Option<&Path>) -> anyhow::Result<Claim> {
        Self::examine(path, directory).with_context(|| cannot_record(path))
    }

    fn examine(path: &Path, directory: Option<&Path>) -> anyhow::Result<Claim> {
        let mut claim = Claim { path: path.into(), existing: None, contents: Contents::default() };
        match path.metadata() {
            Ok(metadata) => ensure!(metadata.is_file(), "it is not an ordinary file"),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let parent =
                    path.parent().filter(|parent| parent != &Path::new("")).unwrap_or(Path::new("."));
                if Some(parent) != directory || parent.exists() {
                    access(parent, Access::WRITE_OK).map_err(io::Error::from)?;
                }
                return Ok(claim);
            }
            Err(error) => return Err(error.into()),
        }
        let file = File::options().read(true).append(true).open(path)?;
        let metadata = file.metadata()?;
        ensure!(metadata.uid() == rustix::process::geteuid().as_raw(), "it belongs to another user");
        lock_file(&file)?;
        if metadata.len() > 0 {
            claim.contents = Contents::read(path, &file)?;
        }
        claim.existing = Some(file);
        Ok(claim)
    }

    /// Also gives the highest connection number in the file.
    pub(super) fn begin(self) -> anyhow::Result<(Writer, u64)> {
        let Claim { path, existing, contents } = self;
        let mut opening = Vec::new();
        let file =
            prepare(&path, existing, contents.length, &mut opening).with_context(|| cannot_record(&path))?;
        for &connection in &contents.unclosed {
            format::write_event(&mut opening, contents.latest, connection, &Action::Close);
        }
        let now = jiff::Timestamp::now().strftime("%F %T UTC");
        format::write_note(&mut opening, contents.latest, &format!("began at {now}"));
        let verb = if contents.length == 0 { "Writing" } else { "Adding" };
        tracing::info!(
            "RECORD: {verb} what players type to {}. It holds their private words.",
            path.display()
        );
        Ok((Writer::start(path, file, contents.latest, opening)?, contents.highest_connection))
    }
}

fn cannot_record(path: &Path) -> String {
    format!("cannot record to {}", path.display())
}

fn lock_file(file: &File) -> anyhow::Result<()> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("another process is recording to it"),
        // Some file systems have no locks.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(()),
    }
}

/// Leaves the file its owner's alone, and ready for a new line once `opening` has been written.
fn prepare(path: &Path, existing: Option<File>, length: u64, opening: &mut Vec<u8>) -> anyhow::Result<File> {
    let create = || File::options().append(true).create_new(true).mode(OWNER_ONLY).open(path);
    let file = existing.map_or_else(create, Ok)?;
    lock_file(&file)?;
    file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
    if file.metadata()?.len() > length {
        file.set_len(length)?;
    }
    if length == 0 {
        writeln!(opening, "{}", format::HEADER)?;
    } else if byte_at(&file, length - 1)? != b'\n' {
        opening.push(b'\n');
    }
    Ok(file)
}

fn byte_at(file: &File, offset: u64) -> io::Result<u8> {
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset).map(|()| byte[0])
}

impl Contents {
    fn read(path: &Path, file: &File) -> anyhow::Result<Contents> {
        let mut reader = Reader::open(path)?;
        ensure!(!reader.is_plain(), "it exists and is not a recording");
        ensure!(!reader.is_utf16(), "it has been saved as UTF-16; save it as UTF-8");
        let mut contents = Contents::default();
        for event in &mut reader {
            let event = event?;
            contents.highest_connection = contents.highest_connection.max(event.connection);
            match event.action {
                Action::Open => contents.unclosed.insert(event.connection),
                Action::Close => contents.unclosed.remove(&event.connection),
                _ => continue,
            };
        }
        contents.latest = reader.latest();
        contents.length = reader.cut_at().unwrap_or(file.metadata()?.len());
        Ok(contents)
    }
}

pub struct Writer {
    shared: Arc<Shared>,
    /// The thread owns it, so that its lock goes as soon as the recording ends.
    file: Weak<File>,
    started: Instant,
    time_at_start: Duration,
}

struct Shared {
    path: PathBuf,
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    lines: Vec<u8>,
    is_writing: bool,
    has_ended: bool,
}

impl Writer {
    pub fn start(path: PathBuf, file: File, time: Duration, lines: Vec<u8>) -> anyhow::Result<Writer> {
        let queue = Mutex::new(Queue { lines, ..Queue::default() });
        let shared = Arc::new(Shared { path, queue, changed: Condvar::new() });
        let file = Arc::new(file);
        let writer = Writer {
            shared: shared.clone(),
            file: Arc::downgrade(&file),
            started: Instant::now(),
            time_at_start: time,
        };
        let thread = std::thread::Builder::new().name("record".into());
        thread
            .spawn(move || shared.write_until_ended(&file))
            .context("cannot start the thread that records")?;
        Ok(writer)
    }

    pub fn path(&self) -> &Path {
        &self.shared.path
    }

    /// The time in the recording.
    pub fn now(&self) -> Duration {
        self.time_at_start + self.started.elapsed()
    }

    /// Returns false if the recording has ended.
    pub fn append(&self, connection: u64, actions: &[Action]) -> bool {
        let now = self.now();
        let mut queue = lock(&self.shared.queue);
        if queue.lines.len() > MAX_QUEUED_BYTES {
            drop(queue);
            self.shared.fail("the disk does not keep up");
            return false;
        }
        if queue.has_ended {
            return false;
        }
        if queue.lines.is_empty() {
            self.shared.changed.notify_all();
        }
        actions.iter().for_each(|action| format::write_event(&mut queue.lines, now, connection, action));
        true
    }

    /// Waits until all has been written, or for `patience`. Gives the file, unless the recording has ended.
    pub fn flush(&self, patience: Duration) -> Option<RawFd> {
        let is_busy = |queue: &mut Queue| queue.is_writing || !queue.lines.is_empty();
        let waited = self.shared.changed.wait_timeout_while(lock(&self.shared.queue), patience, is_busy);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        // A write that is still under way may fail, and the thread would then close the file.
        let is_at_rest = !queue.has_ended && !is_busy(&mut queue);
        self.file.upgrade().filter(|_| is_at_rest).map(|file| file.as_raw_fd())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        lock(&self.shared.queue).has_ended = true;
        self.shared.changed.notify_all();
    }
}

impl Shared {
    fn write_until_ended(&self, file: &File) {
        loop {
            let is_idle = |queue: &mut Queue| queue.lines.is_empty() && !queue.has_ended;
            let mut queue =
                self.changed.wait_while(lock(&self.queue), is_idle).unwrap_or_else(PoisonError::into_inner);
            if queue.lines.is_empty() {
                return;
            }
            let lines = std::mem::take(&mut queue.lines);
            queue.is_writing = true;
            drop(queue);
            if let Err(error) = write(file, &lines) {
                self.fail(&error.to_string());
            }
            lock(&self.queue).is_writing = false;
            self.changed.notify_all();
            std::thread::sleep(WRITE_INTERVAL);
        }
    }

    fn fail(&self, cause: &str) {
        let mut queue = lock(&self.queue);
        queue.lines = Vec::new();
        let had_ended = std::mem::replace(&mut queue.has_ended, true);
        drop(queue);
        if !had_ended {
            let path = self.path.display();
            tracing::error!(
                "RECORD: The recording has ended, and play goes on: cannot write to {path}: {cause}"
            );
        }
    }
}

fn write(mut file: &File, lines: &[u8]) -> io::Result<()> {
    file.write_all(lines)?;
    match fstatvfs(file) {
        Ok(disk)
            if disk.f_bavail * disk.f_frsize < RESERVED_BYTES.min(disk.f_blocks * disk.f_frsize / 20) =>
        {
            Err(io::Error::other("the disk is nearly full"))
        }
        _ => Ok(()),
    }
}
