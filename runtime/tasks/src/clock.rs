//! The time that tasks wait in.
//!
//! Timers run on a steady clock, so setting the wall clock neither fires nor delays them. Dumps and
//! `queued_tasks()` speak in wall-clock time, and are converted at the edge.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use rustix::time::{ClockId, clock_gettime};
use stampede_value::Error;

/// Microseconds on the steady clock, which is set from the wall clock at start-up.
pub type Micros = u64;

pub const SECOND: Micros = 1_000_000;
/// The due time of a task that waits for `resume()`.
pub const NEVER: Micros = Micros::MAX;

#[cfg(target_os = "linux")]
const COARSE_CLOCK: ClockId = ClockId::MonotonicCoarse;
#[cfg(not(target_os = "linux"))]
const COARSE_CLOCK: ClockId = ClockId::Monotonic;

#[inline]
fn read(clock: ClockId) -> Micros {
    let time = clock_gettime(clock);
    time.tv_sec as Micros * SECOND + time.tv_nsec as Micros / 1000
}

#[derive(Clone)]
pub struct Clock {
    source: Source,
    wall: Cell<WallClock>,
}

#[derive(Clone)]
enum Source {
    /// What to add to the system's steady clock, with wrapping.
    System {
        offset: Micros,
    },
    Manual(ManualClock),
}

/// A time that moves only when it is told to, for tests. Clones share it.
#[derive(Clone)]
pub struct ManualClock(Rc<Cell<Micros>>);

impl ManualClock {
    pub fn starting_at(time: SystemTime) -> Self {
        Self(Rc::new(Cell::new(since_epoch(time))))
    }

    pub fn advance(&self, span: Duration) {
        self.0.update(|now| now.saturating_add(micros(span)));
    }
}

impl From<ManualClock> for Clock {
    fn from(clock: ManualClock) -> Self {
        Self { source: Source::Manual(clock), wall: Cell::default() }
    }
}

impl Clock {
    pub fn system() -> Self {
        let source =
            Source::System { offset: since_epoch(SystemTime::now()).wrapping_sub(read(ClockId::Monotonic)) };
        Self { source, wall: Cell::default() }
    }

    #[inline]
    pub fn now(&self) -> Micros {
        self.time_by(ClockId::Monotonic)
    }

    /// Up to a few milliseconds behind, and several times cheaper.
    #[inline]
    pub fn roughly_now(&self) -> Micros {
        self.time_by(COARSE_CLOCK)
    }

    #[inline]
    fn time_by(&self, clock: ClockId) -> Micros {
        match &self.source {
            Source::System { offset } => read(clock).wrapping_add(*offset),
            Source::Manual(clock) => clock.0.get(),
        }
    }

    /// A time of this clock, in microseconds since 1970 by the wall clock.
    pub fn to_wall(&self, time: Micros) -> Micros {
        self.wall().to_wall(time)
    }

    /// The conversion to wall-clock time as it stands now. A manual clock stands for both.
    pub(crate) fn wall(&self) -> WallClock {
        let mut wall = self.wall.get();
        if matches!(self.source, Source::System { .. }) {
            wall.observe(self.now(), since_epoch(SystemTime::now()));
            self.wall.set(wall);
        }
        wall
    }
}

/// How far the wall clock is ahead of the steady one.
#[derive(Clone, Copy, Default)]
pub(crate) struct WallClock {
    lead: i64,
}

impl WallClock {
    /// Smaller changes are ignored, so that a task's listed time does not flicker.
    pub const TOLERANCE: Micros = SECOND / 4;

    pub fn observe(&mut self, steady: Micros, wall: Micros) {
        let lead = wall.wrapping_sub(steady) as i64;
        if lead.abs_diff(self.lead) > Self::TOLERANCE {
            self.lead = lead;
        }
    }

    pub fn to_wall(self, steady: Micros) -> Micros {
        steady.saturating_add_signed(self.lead)
    }

    pub fn to_steady(self, wall: Micros) -> Micros {
        wall.saturating_add_signed(-self.lead)
    }

    pub fn system_time(self, due: Micros) -> Option<SystemTime> {
        (due != NEVER).then(|| SystemTime::UNIX_EPOCH + Duration::from_micros(self.to_wall(due)))
    }

    pub fn due(self, time: Option<SystemTime>) -> Micros {
        time.map_or(NEVER, |time| self.to_steady(since_epoch(time)))
    }
}

/// E_INVARG for a delay that is negative, infinite or not a number.
pub fn check_delay(seconds: f64) -> Result<(), Error> {
    (0.0..f64::INFINITY).contains(&seconds).then_some(()).ok_or(Error::InvArg)
}

/// The moment `seconds` after `now`, rounded up so that nothing is early. Beyond the clock's range is never.
pub(crate) fn after(now: Micros, seconds: f64) -> Micros {
    now.saturating_add((seconds * SECOND as f64).ceil() as Micros)
}

fn since_epoch(time: SystemTime) -> Micros {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, micros)
}

/// Beyond the clock's range is [`NEVER`].
#[inline]
pub fn micros(span: Duration) -> Micros {
    span.as_micros().try_into().unwrap_or(NEVER)
}
