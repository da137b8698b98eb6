//! When each copy of the recording takes each step.
//!
//! The recording is read once, by the earliest copy. As a copy takes a step, it hands the step on to the copy that
//! starts next. So only the steps between the first copy and the last are in memory, each of them once.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::script::Step;

/// The copies start within this time, or within a quarter of a short recording, so that most of it has them all.
const MAX_STAGGER: Duration = Duration::from_secs(60);
/// Its multiples are spread evenly, yet with no period that could match that of the typing.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

pub struct Timetable<S> {
    script: S,
    speed: f64,
    /// Of each copy, in rising order.
    delays: Vec<Duration>,
    /// By when it is due, the step's number and the copy.
    waiting: BTreeMap<(Duration, u64, usize), Rc<Step>>,
}

/// How long the copies take to start, if one takes `length` to play.
pub fn stagger(length: Duration) -> Duration {
    MAX_STAGGER.min(length / 4)
}

impl<S: Iterator<Item = anyhow::Result<Step>>> Timetable<S> {
    pub fn new(script: S, speed: f64, copies: u32, stagger: Duration) -> anyhow::Result<Self> {
        let delay = |copy| stagger.mul_f64((f64::from(copy) * GOLDEN_RATIO).fract());
        let mut delays: Vec<_> = (0..copies).map(delay).collect();
        delays.sort_unstable();
        let mut timetable = Timetable { script, speed, delays, waiting: BTreeMap::new() };
        timetable.read(0)?;
        Ok(timetable)
    }

    fn read(&mut self, number: u64) -> anyhow::Result<()> {
        if let Some(step) = self.script.next().transpose()? {
            self.schedule(Rc::new(step), number, 0);
        }
        Ok(())
    }

    fn schedule(&mut self, step: Rc<Step>, number: u64, copy: usize) {
        if let Some(&delay) = self.delays.get(copy) {
            self.waiting.insert((step.at.div_f64(self.speed) + delay, number, copy), step);
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.waiting.first_key_value().map(|(&(due, ..), _)| due)
    }

    /// The earliest step that is due by `now`, with when that was and the copy that takes it.
    pub fn take(&mut self, now: Duration) -> anyhow::Result<Option<(Duration, usize, Rc<Step>)>> {
        let Some(entry) = self.waiting.first_entry().filter(|entry| entry.key().0 <= now) else {
            return Ok(None);
        };
        let ((due, number, copy), step) = entry.remove_entry();
        self.schedule(step.clone(), number, copy + 1);
        if copy == 0 {
            self.read(number + 1)?;
        }
        Ok(Some((due, copy, step)))
    }
}

#[cfg(test)]
mod tests {
    use super::super::script::Deed;
    use super::*;

    /// Two steps each second, numbered by their connections.
    fn script(steps: u64) -> impl Iterator<Item = anyhow::Result<Step>> {
        (0..steps).map(|number| {
            Ok(Step { at: Duration::from_secs(number / 2), connection: number, deed: Deed::Open })
        })
    }

    #[test]
    fn every_copy_takes_every_step_in_order_and_none_in_lockstep() {
        let mut timetable = Timetable::new(script(1000), 2.0, 5, Duration::from_secs(10)).unwrap();
        let mut taken = vec![Vec::new(); 5];
        let mut times = Vec::new();
        while let Some((due, copy, step)) = timetable.take(Duration::MAX).unwrap() {
            assert!(timetable.waiting.len() <= 42, "only ten seconds are held");
            assert!(copy > 0 || due == step.at / 2);
            taken[copy].push(step.connection);
            times.push(due);
        }
        assert_eq!(taken, vec![Vec::from_iter(0..1000); 5]);
        assert!(times.is_sorted());
        times.dedup();
        assert_eq!(times.len(), 5 * 500);
    }

    #[test]
    fn nothing_is_taken_early() {
        let mut timetable = Timetable::new(script(4), 1.0, 1, Duration::ZERO).unwrap();
        let taken = std::iter::from_fn(|| timetable.take(Duration::from_millis(999)).unwrap()).count();
        assert_eq!((taken, timetable.next_due()), (2, Some(Duration::from_secs(1))));
    }
}
