//! The VM thread's account of its own time. It reads the clock between phases, and says nothing of what is brief.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use stampede_value::ObjId;
use stampede_vm::{Callee, Signals, Starter};
use stampede_world::World;

use super::archive::Archive;
use super::feed::{Event, Feed, LongTurn};
use super::stall::Cause;
use super::{Micros, SECOND, steady_now, thread, usage};
use crate::reports::names::{Provenance, verb_label};

/// The shortest wait that counts as a stall, in microseconds.
pub const STALL: Micros = 50_000;
/// Shorter phases are not even named as parts of a stall.
const NOTABLE: Micros = 500;
/// A server that sleeps for as long as it likes cannot tell that the host has stopped it. So for this long after
/// input, while somebody is there to notice, it takes only naps.
const ATTENTIVE_FOR: Micros = SECOND;
const NAP: Duration = Duration::from_millis(25);
/// How long a server that is stopping waits for the disk.
const FAREWELL: Duration = Duration::from_secs(2);

pub struct Timeline {
    feed: Arc<Feed>,
    archive: Archive,
    phase: Cause,
    phase_began: Micros,
    /// A stretch lasts from one look at the input to the next.
    stretch_began: Micros,
    /// Nothing can have been waiting since before the last rest.
    awake_since: Micros,
    /// From when its last rest has yet to be accounted for.
    asleep_since: Micros,
    /// Since when the longest wait of this stretch had lasted, if that was a stall.
    waiting_since: Micros,
    last_input: Micros,
}

impl Timeline {
    pub(crate) fn start(directory: &Path, signals: Arc<Signals>) -> io::Result<Timeline> {
        let feed = Arc::new(Feed::new());
        thread::start(directory, feed.clone(), signals)?;
        usage::note_continuations();
        let now = steady_now();
        feed.read_usage(now);
        Ok(Timeline {
            archive: Archive::of_this_process(directory, feed.clone()),
            feed,
            phase: Cause::Tasks,
            phase_began: now,
            stretch_began: now,
            awake_since: now,
            asleep_since: now,
            waiting_since: Micros::MAX,
            last_input: 0,
        })
    }

    pub(crate) fn feed(&self) -> &Arc<Feed> {
        &self.feed
    }

    pub(crate) fn archive(&self) -> Archive {
        self.archive.clone()
    }

    /// What came before was starting up, for which nobody was waiting yet.
    pub fn begin_play(&mut self) {
        let now = steady_now();
        self.end_rest(Rest { wait: Duration::ZERO, began: now, woke: Some(now) }, false);
    }

    /// From now on the thread's time goes to `phase`.
    #[inline]
    pub fn enter(&mut self, phase: Cause) {
        if phase != self.phase {
            self.close_phase(steady_now());
            self.phase = phase;
            self.feed.present.phase.store(phase as u8, Relaxed);
        }
    }

    #[inline]
    fn close_phase(&mut self, now: Micros) {
        let began = std::mem::replace(&mut self.phase_began, now);
        if now >= began + NOTABLE && self.phase != Cause::Tasks {
            if now >= began + STALL {
                self.feed.read_usage(steady_now());
            }
            self.feed.add(Event::Own(began..now, self.phase));
        }
    }

    #[inline]
    pub fn begin_turn(&self, task: i64, player: ObjId, callee: &Callee, line: u32) {
        self.feed.present.turn.write(task, player, callee, line);
    }

    /// For a turn of [`STALL`] or more that has just ended, and that began on `line` of `callee`.
    #[cold]
    pub fn note_long_turn(
        &mut self,
        length: Micros,
        world: &World,
        starter: &Starter,
        callee: &Callee,
        line: u32,
    ) {
        let now = steady_now();
        let began = now.saturating_sub(length).max(self.phase_began);
        self.close_phase(began);
        self.phase_began = now;
        self.feed.read_usage(now);
        let turn = LongTurn {
            task: self.feed.present.turn.task.load(Relaxed),
            provenance: Provenance::of_chain(world, starter),
            beginning: (verb_label(callee), line),
        };
        self.feed.add(Event::LongTurn(began..now, Box::new(turn)));
    }

    /// For a task whose turn begins now, or input whose answer has just gone, after a wait of [`STALL`] or more.
    #[cold]
    pub fn note_wait(&mut self, length: Micros) {
        let now = steady_now();
        let since = now.saturating_sub(length).max(self.awake_since);
        if now >= since + STALL {
            self.waiting_since = self.waiting_since.min(since);
        }
    }

    /// For input that has just been collected, the first of which has waited for `age`.
    #[inline]
    pub fn note_input(&mut self, age: Micros) {
        self.last_input = self.stretch_began;
        let arrived = self.stretch_began.saturating_sub(age).max(self.asleep_since);
        if self.awake_since == self.stretch_began && self.awake_since >= arrived + STALL {
            self.feed.add(Event::Own(arrived..self.awake_since, Cause::Host));
        }
    }

    pub(crate) fn begin_rest(&mut self, wait: Duration) -> Rest {
        let now = steady_now();
        self.close_phase(now);
        let waiting_since = std::mem::replace(&mut self.waiting_since, Micros::MAX);
        if waiting_since != Micros::MAX || now >= self.stretch_began + STALL {
            self.note_backlog(waiting_since.min(self.stretch_began), now);
        }
        let wait = if now < self.last_input + ATTENTIVE_FOR { wait.min(NAP) } else { wait };
        if !wait.is_zero() {
            self.feed.present.busy_since.store(0, Relaxed);
        }
        Rest { wait, began: now, woke: None }
    }

    pub(crate) fn awake_since(&self) -> Duration {
        Duration::from_micros(self.awake_since)
    }

    pub(crate) fn end_rest(&mut self, rest: Rest, were_held: bool) {
        if let Some(woke) = rest.woke {
            self.feed.rests.store(self.feed.rests.load(Relaxed) + 1, Relaxed);
            let due = rest.began.saturating_add(rest.wait.as_micros().try_into().unwrap_or(Micros::MAX));
            self.asleep_since = rest.began;
            if woke >= due.saturating_add(STALL) {
                self.asleep_since = woke;
                self.feed.add(Event::Own(due..woke, Cause::Host));
            } else if were_held {
                self.feed.add(Event::Own(rest.began..woke, Cause::Saving));
                self.note_backlog(self.stretch_began, woke);
            }
            self.awake_since = woke;
        }
        let now = rest.woke.unwrap_or(rest.began);
        self.stretch_began = now;
        self.phase_began = now;
        self.feed.present.busy_since.store(now, Relaxed);
        self.feed.read_usage_if_due(now);
    }

    fn note_backlog(&mut self, since: Micros, now: Micros) {
        self.feed.read_usage_if_due(now);
        self.feed.add(Event::Backlog(since..now));
    }
}

/// A chance to sleep.
pub struct Rest {
    wait: Duration,
    began: Micros,
    woke: Option<Micros>,
}

impl Rest {
    /// Until the time is up or the thread is unparked.
    pub fn sleep(&mut self) {
        if !self.wait.is_zero() {
            std::thread::park_timeout(self.wait);
            self.woke = Some(steady_now());
        }
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        self.begin_rest(Duration::ZERO);
        self.feed.present.busy_since.store(0, SeqCst);
        self.archive.flush_within(FAREWELL);
        self.feed.is_closed.store(true, SeqCst);
        self.feed.wake_reader();
    }
}

#[cfg(test)]
mod tests {
    use super::super::Window;
    use super::*;

    #[test]
    fn each_phase_that_takes_long_is_a_stall_and_a_rest_is_none() {
        let directory = tempfile::tempdir().unwrap();
        let mut timeline = Timeline::start(directory.path(), Arc::default()).unwrap();
        let long = Duration::from_micros(STALL);
        let phases = [Cause::Saving, Cause::Checkpoint, Cause::Network];
        for phase in phases {
            let mut rest = timeline.begin_rest(2 * long);
            rest.sleep();
            timeline.end_rest(rest, false);
            timeline.enter(phase);
            std::thread::sleep(long);
        }
        timeline.begin_rest(long);
        timeline.archive.flush_within(Duration::MAX);
        // On a busy machine it may also wake late.
        let stalls = timeline.archive.stalls(Window::ALL).unwrap();
        let activities = stalls.iter().map(|stall| stall.during.unwrap_or(stall.cause));
        assert_eq!(activities.filter(|&it| it != Cause::Host).collect::<Vec<_>>(), phases);
    }
}
