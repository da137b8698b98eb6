//! A hierarchical timer wheel with millisecond steps.
//!
//! A timer sits on the level of the highest six-bit digit in which its step differs from the wheel's, and
//! moves down when the wheel reaches its bucket. Buckets are vectors, not linked lists, so that moving a
//! million timers reads memory in order. Cancelling disturbs a bucket's order, so timers are sorted as they
//! fire.

use crate::clock::Micros;

const STEP: Micros = 1000;
const DIGIT_BITS: u32 = 6;
const WIDTH: usize = 1 << DIGIT_BITS;
/// Enough for every step that a `Micros` can name.
const LEVELS: usize = 10;
/// An emptied bucket keeps this much room.
const KEPT_CAPACITY: usize = 256;

/// A timer's name. Keys index a vector, so they should be small and reused.
pub type TimerKey = u32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Timer {
    due: Micros,
    serial: u64,
    key: TimerKey,
}

#[derive(Clone, Copy, Default)]
struct BucketPlace {
    bucket: u32,
    index: u32,
}

pub struct Wheel {
    buckets: Vec<Vec<Timer>>,
    /// Per level, a bit for each bucket that holds something.
    occupied: [u64; LEVELS],
    positions: Vec<BucketPlace>,
    step: u64,
    /// No timer is due before this.
    earliest: Micros,
    last_serial: u64,
    firing: Vec<Timer>,
}

impl Wheel {
    pub fn new(now: Micros) -> Self {
        Self {
            buckets: vec![Vec::new(); LEVELS * WIDTH],
            occupied: [0; LEVELS],
            positions: Vec::new(),
            step: now / STEP,
            earliest: Micros::MAX,
            last_serial: 0,
            firing: Vec::new(),
        }
    }

    /// Starts a timer. `key` must not be running already.
    pub fn insert(&mut self, key: TimerKey, due: Micros) {
        if self.positions.len() <= key as usize {
            self.positions.resize(key as usize + 1, BucketPlace::default());
        }
        self.last_serial += 1;
        self.earliest = self.earliest.min(due);
        self.place(Timer { due, serial: self.last_serial, key });
    }

    /// Stops a timer, which must be running.
    pub fn cancel(&mut self, key: TimerKey) {
        let position = self.positions[key as usize];
        let bucket = &mut self.buckets[position.bucket as usize];
        let removed = bucket.swap_remove(position.index as usize);
        debug_assert_eq!(removed.key, key);
        if let Some(moved) = bucket.get(position.index as usize) {
            self.positions[moved.key as usize] = position;
        } else if bucket.is_empty() {
            self.vacate(position.bucket as usize);
        }
    }

    /// A time before which nothing is due. Advancing to it fires a timer or gives a later answer.
    pub fn next_deadline(&self) -> Option<Micros> {
        self.first_bucket().map(|_| self.earliest)
    }

    #[inline]
    pub(crate) fn may_have_due(&self, now: Micros) -> bool {
        now >= self.earliest
    }

    /// Adds every timer due by `now` to `fired`: earliest first, and in order of insertion on ties.
    pub fn advance(&mut self, now: Micros, fired: &mut Vec<TimerKey>) {
        let target = (now / STEP).max(self.step);
        self.earliest = Micros::MAX;
        while let Some((bucket, start)) = self.first_bucket() {
            if start > target {
                self.earliest = start.saturating_mul(STEP);
                break;
            }
            self.step = start;
            if bucket >= WIDTH {
                self.cascade(bucket, now);
            } else if let Some(earliest) = self.fire_from(bucket, now) {
                self.earliest = earliest;
                break;
            }
        }
        self.step = target;
        self.firing.sort_unstable();
        fired.extend(self.firing.drain(..).map(|timer| timer.key));
        self.firing.shrink_to(KEPT_CAPACITY);
    }

    fn cascade(&mut self, bucket: usize, now: Micros) {
        let timers = std::mem::take(&mut self.buckets[bucket]);
        self.vacate(bucket);
        for timer in timers {
            if timer.due <= now { self.firing.push(timer) } else { self.place(timer) }
        }
    }

    /// Takes what is due out of a lowest-level bucket, and gives the earliest time left in it.
    fn fire_from(&mut self, bucket: usize, now: Micros) -> Option<Micros> {
        let mut earliest = Micros::MAX;
        let mut kept = 0;
        self.buckets[bucket].retain(|timer| {
            if timer.due <= now {
                self.firing.push(*timer);
                return false;
            }
            earliest = earliest.min(timer.due);
            self.positions[timer.key as usize].index = kept;
            kept += 1;
            true
        });
        if kept == 0 {
            self.vacate(bucket);
        }
        (kept > 0).then_some(earliest)
    }

    fn place(&mut self, timer: Timer) {
        let step = (timer.due / STEP).max(self.step);
        let level = ((step ^ self.step) | 1).ilog2() / DIGIT_BITS;
        let digit = (step >> (level * DIGIT_BITS)) as usize % WIDTH;
        let bucket = level as usize * WIDTH + digit;
        self.occupied[level as usize] |= 1 << digit;
        self.positions[timer.key as usize] =
            BucketPlace { bucket: bucket as u32, index: self.buckets[bucket].len() as u32 };
        self.buckets[bucket].push(timer);
    }

    fn vacate(&mut self, bucket: usize) {
        self.occupied[bucket / WIDTH] &= !(1 << (bucket % WIDTH));
        self.buckets[bucket].shrink_to(KEPT_CAPACITY);
    }

    /// The bucket that comes due first, and the step at which it starts.
    fn first_bucket(&self) -> Option<(usize, u64)> {
        let level = self.occupied.iter().position(|&bits| bits != 0)?;
        let digit = self.occupied[level].trailing_zeros();
        let shift = level as u32 * DIGIT_BITS;
        let higher_digits = self.step >> (shift + DIGIT_BITS) << (shift + DIGIT_BITS);
        Some((level * WIDTH + digit as usize, higher_digits | u64::from(digit) << shift))
    }
}

#[cfg(test)]
mod tests;
