//! The thread that commits saves, tries again until they are on disk, and keeps house in between.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use super::batch::Batch;
use super::database::{Database, Trouble};
use super::gauges::Gauges;
use super::housekeeping::{Housekeeper, Next};
use super::retention::Retention;

const RETRY_DELAY: Duration = Duration::from_secs(1);
const HOUSEKEEPING_RETRY_DELAY: Duration = Duration::from_secs(60);

#[derive(Default)]
struct State {
    /// Each with its time.
    waiting: VecDeque<(u64, Batch)>,
    status: Status,
    flushes_asked: u64,
    flushes_done: u64,
    is_tidy: bool,
    is_closing: bool,
    /// No housekeeping is done, since another process has or may take the store.
    is_held: bool,
}

#[derive(Clone, Default)]
pub struct Status {
    /// How many of the saves that were handed over are not on disk.
    pub unwritten: usize,
    /// Why the last attempt failed, if it did.
    pub failure: Option<String>,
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

    fn wait_while(&self, is_waiting: impl FnMut(&mut State) -> bool) -> MutexGuard<'_, State> {
        self.changed.wait_while(self.lock(), is_waiting).unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Writer {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    pub gauges: Arc<Gauges>,
}

impl Writer {
    /// The calling thread is unparked whenever a save is committed or fails. With no `retention`, the writer does
    /// nothing but commit.
    pub fn start(
        database: Database,
        directory: &std::path::Path,
        retention: Option<Retention>,
        now: u64,
        is_held: bool,
    ) -> Result<Self, Trouble> {
        let housekeeper = Housekeeper::new(database, directory.into(), retention, now)?;
        let gauges = housekeeper.gauges();
        let shared = Arc::new(Shared::default());
        shared.lock().is_held = is_held;
        let own = shared.clone();
        let owner = thread::current();
        let thread =
            thread::Builder::new().name("store".into()).spawn(move || run(housekeeper, &own, &owner))?;
        Ok(Self { shared, thread: Some(thread), gauges })
    }

    pub fn submit(&self, time: u64, batch: Batch) {
        let mut state = self.shared.lock();
        state.waiting.push_back((time, batch));
        state.status.unwritten += 1;
        state.is_tidy = false;
        self.shared.changed.notify_all();
    }

    pub fn status(&self) -> Status {
        self.shared.lock().status.clone()
    }

    /// Waits for an attempt at everything that has been submitted.
    pub fn flush(&self) -> Result<(), String> {
        self.shared.lock().flushes_asked += 1;
        self.shared.changed.notify_all();
        let state = self.shared.wait_while(|state| state.flushes_done < state.flushes_asked);
        state.status.failure.clone().map_or(Ok(()), Err)
    }

    /// A step of housekeeping that has begun is over by the end of the next [`flush`](Self::flush).
    pub fn set_held(&self, is_held: bool) {
        let mut state = self.shared.lock();
        state.is_held = is_held;
        state.is_tidy = false;
        state.flushes_asked += 1;
        self.shared.changed.notify_all();
    }

    /// Waits until there is nothing left to commit, compact or free.
    pub fn wait_until_tidy(&self) {
        drop(self.shared.wait_while(|state| !state.is_tidy && state.status.failure.is_none()));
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

fn run(mut housekeeper: Housekeeper, shared: &Shared, owner: &Thread) {
    let mut paused_until = Instant::now();
    loop {
        let (flushes, is_last, is_held, count) = {
            let state = shared.lock();
            (state.flushes_asked, state.is_closing, state.is_held, state.waiting.len())
        };
        let is_failing = !(0..count).all(|_| commit_oldest(&mut housekeeper, shared, owner));
        shared.lock().flushes_done = flushes;
        shared.changed.notify_all();
        if is_last {
            return;
        }
        let pause = paused_until.saturating_duration_since(Instant::now());
        let next = match (is_failing, pause.is_zero()) {
            (true, _) => Ok(Next::After(RETRY_DELAY)),
            _ if is_held => Ok(Next::TidyFor(HOUSEKEEPING_RETRY_DELAY)),
            (false, true) => housekeeper.step(),
            (false, false) => Ok(Next::TidyFor(pause)),
        };
        let next = next.unwrap_or_else(|trouble| {
            tracing::error!(
                "SAVING: Compacting the store failed, and will be tried again in a minute: {trouble}"
            );
            paused_until = Instant::now() + HOUSEKEEPING_RETRY_DELAY;
            Next::TidyFor(HOUSEKEEPING_RETRY_DELAY)
        });
        let mut state = shared.lock();
        state.is_tidy = state.waiting.is_empty() && matches!(next, Next::TidyFor(_));
        shared.changed.notify_all();
        let is_unhurried = |state: &mut State| {
            !state.is_closing
                && state.flushes_done == state.flushes_asked
                && (is_failing || state.waiting.is_empty())
        };
        let (Next::After(delay) | Next::TidyFor(delay)) = next;
        drop(shared.changed.wait_timeout_while(state, delay, is_unhurried));
    }
}

/// False if it failed.
fn commit_oldest(housekeeper: &mut Housekeeper, shared: &Shared, owner: &Thread) -> bool {
    let (time, batch) = shared.lock().waiting.pop_front().expect("only this thread takes saves");
    let outcome = housekeeper.commit(time, &batch);
    let mut state = shared.lock();
    let was_failing = state.status.failure.is_some();
    state.status.failure = outcome.as_ref().err().map(Trouble::to_string);
    if outcome.is_ok() {
        state.status.unwritten -= 1;
    } else {
        state.waiting.push_front((time, batch));
    }
    if outcome.is_ok() || !was_failing {
        owner.unpark();
    }
    drop(state);
    outcome.is_ok()
}
