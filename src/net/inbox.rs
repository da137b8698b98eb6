//! The queue from the network thread to the VM thread.
//!
//! Input itself waits in each connection's [`Link`], and a connection has at most one notice of it here,
//! so the queue is bounded by the number of connections.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::Thread;

use stampede_connections::{ConnectionId, Endpoints, ListenerId};

use super::link::Link;
use super::lock;

pub enum Wakeup {
    Accepted(ConnectionId, ListenerId, Box<Endpoints>, Arc<Link>),
    /// The connection has input, or has ended.
    Readable(ConnectionId),
    Signal(libc::c_int),
}

pub struct Inbox {
    notices: Mutex<Vec<Wakeup>>,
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
        notices.push(notice);
        self.has_notices.store(true, Ordering::Relaxed);
        drop(notices);
        self.reader.unpark();
    }

    pub fn is_empty(&self) -> bool {
        !self.has_notices.load(Ordering::Relaxed)
    }

    /// Moves every notice to the end of `batch`.
    pub fn take(&self, batch: &mut Vec<Wakeup>) {
        let mut notices = lock(&self.notices);
        batch.append(&mut notices);
        self.has_notices.store(false, Ordering::Relaxed);
    }
}
