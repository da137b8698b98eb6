//! The recorder's thread. It looks at the feed once a second while the server is active, and otherwise sleeps.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use stampede_vm::Signals;

use super::database::{Batch, Database, UnfinishedRows, file_in};
use super::feed::{Event, Feed};
use super::finding::Finder;
use super::stall::{Cause, Stall};
use super::{MINUTE, Micros, SECOND, steady_now, thinning, wall_now};

const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// For samples. A stall is written at the next look.
const WRITE_INTERVAL: Micros = 4 * SECOND;

struct Recorder {
    directory: PathBuf,
    feed: Arc<Feed>,
    signals: Arc<Signals>,
    finder: Finder,
    /// None while it cannot be written.
    database: Option<Database>,
    unfinished_rows: UnfinishedRows,
    is_failing: bool,
    /// How many of the latest samples have not been written.
    unwritten: usize,
    has_written_unfinished: bool,
    written_at: Micros,
    thinned_at: Option<Micros>,
}

pub(super) fn start(directory: &Path, feed: Arc<Feed>, signals: Arc<Signals>) -> io::Result<()> {
    let mut recorder = Recorder {
        directory: std::path::absolute(directory)?,
        feed: feed.clone(),
        signals,
        finder: Finder::default(),
        database: None,
        unfinished_rows: UnfinishedRows::default(),
        is_failing: false,
        unwritten: 0,
        has_written_unfinished: false,
        written_at: 0,
        thinned_at: None,
    };
    let thread = std::thread::Builder::new().name("recorder".into()).spawn(move || recorder.run())?;
    feed.reader.get_or_init(|| thread.thread().clone());
    Ok(())
}

impl Recorder {
    fn run(&mut self) {
        self.write(steady_now(), Vec::new());
        let mut is_active = true;
        while !self.feed.is_closed.load(SeqCst) {
            if !is_active {
                self.feed.is_dormant.store(true, SeqCst);
                // The VM thread adds an event whenever it wakes after any length of rest.
                if self.feed.is_empty() {
                    std::thread::park();
                }
            } else {
                std::thread::park_timeout(LOOK_INTERVAL);
            }
            is_active = self.look();
        }
    }

    /// Gives whether anything is going on.
    fn look(&mut self) -> bool {
        // Before the events are taken, so that those of any stall which this shows as over are among them.
        let now = steady_now();
        let busy = self.activity();
        let turn = self.feed.present.turn.read();
        let events = self.feed.take();
        let is_active = busy.is_some() || !events.is_empty();
        let mut waiting = Vec::new();
        for event in events {
            self.unwritten += usize::from(matches!(event, Event::Sample(_)));
            match event {
                Event::Flush(waiter) => waiting.push(waiter),
                event => self.finder.take(event),
            }
        }
        self.finder.close_if_over(busy.map(|(since, _)| since));
        let unfinished = self.finder.unfinished(now, busy, &turn);
        let has_stalls =
            !self.finder.found.is_empty() || !unfinished.is_empty() || self.has_written_unfinished;
        let are_samples_due = self.unwritten > 0 && (!is_active || now >= self.written_at + WRITE_INTERVAL);
        if has_stalls || are_samples_due || !waiting.is_empty() {
            self.write(steady_now(), unfinished);
        }
        if self.unwritten == 0 {
            self.finder.forget_the_past(now, busy.map(|(since, _)| since));
        }
        // Each hears of it as its sender goes.
        drop(waiting);
        is_active
    }

    /// Since when the VM thread has not looked at its input, and what it is at now. None while it rests.
    fn activity(&self) -> Option<(Micros, Cause)> {
        let present = &self.feed.present;
        let since = Some(present.busy_since.load(SeqCst)).filter(|&since| since != 0)?;
        let phase = Cause::ALL[usize::from(present.phase.load(Relaxed))];
        Some((since, if self.signals.running_turn().is_some() { Cause::Task } else { phase }))
    }

    /// What cannot be written is dropped, so a full disk costs the record and no memory.
    fn write(&mut self, now: Micros, unfinished: Vec<Stall>) {
        self.has_written_unfinished = !unfinished.is_empty();
        let mut stalls = std::mem::take(&mut self.finder.found);
        stalls.extend(unfinished);
        let mut outcome = self.try_to_write(now, &stalls);
        if let Some(damage) =
            outcome.as_ref().err().filter(|error| error.kind() == io::ErrorKind::InvalidData)
            && let Ok(aside) = Database::set_aside(&self.directory)
        {
            tracing::error!(
                "RECORDER: Its file is damaged ({damage}), and is now {}. A new one is begun.",
                aside.display()
            );
            outcome = self.try_to_write(now, &stalls);
        }
        match (&outcome, self.is_failing) {
            (Err(error), false) => tracing::error!(
                "RECORDER: Cannot write {}: {error}. Play goes on, and lag is not recorded until it can.",
                file_in(&self.directory).display()
            ),
            (Ok(()), true) => tracing::warn!("RECORDER: Lag is being recorded again."),
            _ => {}
        }
        self.is_failing = outcome.is_err();
        self.unwritten = 0;
        self.written_at = now;
    }

    fn try_to_write(&mut self, now: Micros, stalls: &[Stall]) -> io::Result<()> {
        let mut database = self.database.take().map_or_else(|| Database::open(&self.directory), Ok)?;
        thinning::make_room(&mut database, wall_now())?;
        let all = &self.finder.evidence.samples;
        let to_wall = wall_now().wrapping_sub(steady_now());
        database.write(
            &Batch { samples: &all[all.len() - self.unwritten..], stalls, now, to_wall },
            &mut self.unfinished_rows,
        )?;
        if self.thinned_at.is_none_or(|last| now >= last + MINUTE) {
            self.thinned_at = Some(now);
            thinning::thin(&mut database, now.wrapping_add(to_wall))?;
        }
        self.database = Some(database);
        Ok(())
    }
}
