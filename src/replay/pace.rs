//! Paces a run by an earlier one, so that the clock's second turns between the same two events on every server.
//!
//! Cores compare times. Whether mail is new depends on whether it came in the same second as the last that was read,
//! and that would differ between a fast server and a slow one in every run. A paced run also lasts longer than the
//! slowest unpaced one, so whatever depends on a run's length varies between the runs of a fast server too.

use std::path::Path;
use std::time::{Duration, SystemTime};

use super::transcript;

const SECOND: Duration = Duration::from_secs(1);
/// Some servers read a coarse clock, which turns a little late.
const MARGIN: Duration = Duration::from_millis(20);
/// An event that took this long was waiting for a task, and takes no longer on a slower run.
const LONG_EVENT: Duration = Duration::from_millis(300);

/// Which second of a paced run each event belongs in.
struct Timetable {
    /// How much slower than the leader the run is, so that each second's events fit in it.
    stretch: u32,
    last_age: Option<Duration>,
    due: Duration,
}

impl Timetable {
    /// `age` is the leader's as it finished an event. Gives the second for the next event.
    fn after(&mut self, age: Duration) -> u64 {
        let taken = age.saturating_sub(self.last_age.replace(age).unwrap_or(age));
        self.due = match taken < LONG_EVENT {
            true => self.due + taken * self.stretch,
            false => Duration::from_secs((self.due + taken).as_secs() + 2),
        };
        self.due.as_secs()
    }
}

pub struct Pace {
    leader: transcript::Reader,
    timetable: Timetable,
    /// The Unix time of the first second.
    start: u64,
    second: u64,
}

pub fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Pace {
    pub fn behind(transcript: &Path, stretch: u32) -> std::io::Result<Pace> {
        let timetable = Timetable { stretch, last_age: None, due: Duration::ZERO };
        Ok(Pace {
            leader: transcript::Reader::open(transcript)?,
            timetable,
            start: unix_time().as_secs() + 1,
            second: 0,
        })
    }

    /// How long it is until the next event's second. None if it has begun.
    pub fn wait(&self) -> Option<Duration> {
        (Duration::from_secs(self.start + self.second) + MARGIN).checked_sub(unix_time())
    }

    /// Moves on to the next event.
    pub fn advance(&mut self) -> std::io::Result<()> {
        if let Some(led) = self.leader.next_output()? {
            self.second = self.timetable.after(led.age);
        }
        Ok(())
    }

    pub fn skip_a_second(&mut self) {
        self.timetable.due += SECOND;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_stretched_but_waits_are_not() {
        let mut timetable = Timetable { stretch: 2, last_age: None, due: Duration::ZERO };
        let seconds =
            [700, 900, 1100, 1300, 6300, 6400].map(|age| timetable.after(Duration::from_millis(age)));
        assert_eq!(seconds, [0, 0, 0, 1, 8, 8]);
    }
}
