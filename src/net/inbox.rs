//! The queue from the network thread to the VM thread.
//!
//! Input itself waits in each connection's [`Link`], and a connection has at most one notice of it here,
//! so the queue is bounded by the number of connections.

use std::sync::{Arc, Mutex};
use std::thread::Thread;

use stampede_tasks::{ConnectionId, Event};

use super::link::Link;
use super::lock;

pub enum Notice {
    /// A new connection, and the event that introduces it unless the world opened it.
    Opened(ConnectionId, Arc<Link>, Option<Event>),
    /// The connection has input, or has ended.
    Readable(ConnectionId),
    Signal(libc::c_int),
}

pub struct Inbox {
    notices: Mutex<Vec<Notice>>,
    reader: Thread,
}

impl Inbox {
    /// An inbox that wakes the calling thread.
    pub fn for_this_thread() -> Self {
        Self { notices: Mutex::default(), reader: std::thread::current() }
    }

    pub fn post(&self, notice: Notice) {
        lock(&self.notices).push(notice);
        self.reader.unpark();
    }

    /// Moves every notice to the end of `batch`.
    pub fn take(&self, batch: &mut impl Extend<Notice>) {
        batch.extend(lock(&self.notices).drain(..));
    }
}
