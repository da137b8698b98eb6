//! The queue from the network thread to the VM thread.
//!
//! Input itself waits in each connection's [`Link`], and a connection has at most one notice of it here,
//! so the queue is bounded by the number of connections.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::Thread;
use std::time::Instant;

use stampede_connections::{ConnectionId, Endpoints, ListenerId};

use super::link::Link;
use super::lock;

pub enum Wakeup {
    Accepted(ConnectionId, ListenerId, Box<Endpoints>, Arc<Link>),
    /// The connection has input, or has ended.
    Readable(ConnectionId),
    Signal(libc::c_int),
}

#[derive(Default)]
struct Notices {
    list: Vec<Wakeup>,
    first_posted: Option<Instant>,
}

pub struct Inbox {
    notices: Mutex<Notices>,
    /// Mirrors `notices`, and changes only under its lock.
    has_notices: AtomicBool,
    reader: Thread,
}

impl Inbox {
    /// An inbox that wakes the calling thread.
    pub fn for_this_thread() -> Self {
        Self {
            notices: Mutex::default(),
            has_notices: AtomicBool::new(false),
            reader: std::thread::current(),
        }
    }

    pub fn post(&self, notice: Wakeup) {
        let mut notices = lock(&self.notices);
        notices.list.push(notice);
        notices.first_posted.get_or_insert_with(Instant::now);
        self.has_notices.store(true, Ordering::Relaxed);
        drop(notices);
        self.reader.unpark();
    }

    pub fn is_empty(&self) -> bool {
        !self.has_notices.load(Ordering::Relaxed)
    }

    /// Moves every notice to the end of `batch`, and gives when the first was posted.
    pub fn take(&self, batch: &mut Vec<Wakeup>) -> Option<Instant> {
        let mut notices = lock(&self.notices);
        batch.append(&mut notices.list);
        self.has_notices.store(false, Ordering::Relaxed);
        notices.first_posted.take()
    }
}
