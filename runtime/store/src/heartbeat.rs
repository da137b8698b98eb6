//! How a forked child shows its parent that it is getting on, with no lock and no allocation.

use std::io::{self, Write};
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};

/// A count in memory that both processes share. It is odd while the child waits for the disk.
pub(crate) struct Heartbeat(NonNull<AtomicU64>);

// SAFETY: it owns its mapping, which holds only an atomic.
unsafe impl Send for Heartbeat {}

impl Heartbeat {
    pub fn new() -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: a new anonymous mapping touches no existing memory.
        let start = unsafe { mmap_anonymous(null_mut(), size_of::<AtomicU64>(), access, MapFlags::SHARED) }?;
        Ok(Self(NonNull::new(start.cast()).expect("nothing is mapped at address 0")))
    }

    fn count(&self) -> &AtomicU64 {
        // SAFETY: the mapping is aligned, starts as zeroes and lasts as long as this does.
        unsafe { self.0.as_ref() }
    }

    pub fn beats(&self) -> u64 {
        self.count().load(Ordering::Relaxed)
    }

    pub fn is_waiting_for_disk(&self) -> bool {
        self.beats() % 2 == 1
    }

    /// `work` must make system calls and nothing else, since it is given as long as it takes.
    pub fn wait_for_disk<T>(&self, work: impl FnOnce() -> T) -> T {
        self.count().fetch_add(1, Ordering::Relaxed);
        let result = work();
        self.count().fetch_add(1, Ordering::Relaxed);
        result
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and no reference to it outlives `self`.
        let _ = unsafe { munmap(self.0.as_ptr().cast(), size_of::<AtomicU64>()) };
    }
}

/// A file of which each write is a beat.
pub(crate) struct BeatingWriter<'a, W>(pub W, pub &'a Heartbeat);

impl<W: Write> Write for BeatingWriter<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.wait_for_disk(|| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.wait_for_disk(|| self.0.flush())
    }
}
