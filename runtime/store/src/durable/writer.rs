//! The thread that commits batches, and tries again until they are on disk.
//!
//! Batches that wait are merged, so a slow or full disk costs at most one more copy of the world.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

use super::database::Database;
use super::rows::Batch;

const RETRY_DELAY: Duration = Duration::from_secs(1);

#[derive(Default)]
struct State {
    waiting: Batch,
    /// Why the last attempt failed, if it did.
    failure: Option<String>,
    flushes_asked: u64,
    flushes_done: u64,
    is_closing: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Writer {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    /// The calling thread is unparked whenever writing starts or stops failing.
    pub fn start(database: Database) -> std::io::Result<Self> {
        let (shared, owner) = (Arc::new(Shared::default()), thread::current());
        let own = shared.clone();
        let thread =
            thread::Builder::new().name("store".into()).spawn(move || run(database, &own, &owner))?;
        Ok(Self { shared, thread: Some(thread) })
    }

    pub fn submit(&self, batch: Batch) {
        let mut state = self.shared.lock();
        if state.waiting.is_empty() {
            state.waiting = batch;
        } else {
            state.waiting.extend(batch);
        }
        self.shared.changed.notify_all();
    }

    pub fn failure(&self) -> Option<String> {
        self.shared.lock().failure.clone()
    }

    /// Waits for an attempt at everything that has been submitted.
    pub fn flush(&self) -> Result<(), String> {
        let mut state = self.shared.lock();
        state.flushes_asked += 1;
        self.shared.changed.notify_all();
        let state = self.shared.changed.wait_while(state, |state| state.flushes_done < state.flushes_asked);
        state.unwrap_or_else(PoisonError::into_inner).failure.clone().map_or(Ok(()), Err)
    }
}

impl Drop for Writer {
    /// Makes one last attempt at what is waiting.
    fn drop(&mut self) {
        self.shared.lock().is_closing = true;
        self.shared.changed.notify_all();
        // Whoever cares about the outcome has flushed.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn run(mut database: Database, shared: &Shared, owner: &Thread) {
    let mut unwritten = Batch::new();
    let is_unhurried = |state: &mut State| !state.is_closing && state.flushes_done == state.flushes_asked;
    loop {
        let state = shared.lock();
        let mut state = if unwritten.is_empty() {
            let is_idle = |state: &mut State| state.waiting.is_empty() && is_unhurried(state);
            shared.changed.wait_while(state, is_idle).unwrap_or_else(PoisonError::into_inner)
        } else {
            let waited = shared.changed.wait_timeout_while(state, RETRY_DELAY, is_unhurried);
            waited.unwrap_or_else(PoisonError::into_inner).0
        };
        let (mut newer, flushes, is_last) =
            (std::mem::take(&mut state.waiting), state.flushes_asked, state.is_closing);
        drop(state);
        unwritten.append(&mut newer);
        let failure = database.apply(&unwritten).err().map(|error| error.to_string());
        if failure.is_none() {
            unwritten.clear();
        } else {
            // If this fails too, the next attempt says so.
            let _ = database.shrink_log();
        }
        let mut state = shared.lock();
        if state.failure.is_some() != failure.is_some() {
            owner.unpark();
        }
        (state.failure, state.flushes_done) = (failure, flushes);
        shared.changed.notify_all();
        if is_last {
            return;
        }
    }
}
