//! When the timer ticks, and what each tick stands for.
//!
//! On a virtual machine a tick can cost 40 µs. A server that rests between commands would pay that out of little
//! work, and is not lagging. So in the first long step after each rest only the ticks on long steps count, and from
//! then on every short step has one. Ticks fall on multiples of their step by the steady clock, and which kind counts
//! depends only on the time since the rest. Each moment of work therefore weighs the same, on average.

/// Times are in nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pace {
    /// With 0 the timer does not tick.
    pub short_step: u64,
    /// How many short steps make a long one.
    pub ratio: u64,
}

impl Pace {
    fn long_step(self) -> u64 {
        self.short_step * self.ratio
    }

    /// The short steps that a tick stands for, if the timer was going by `step` and the thread has been awake for `age`.
    pub fn weight(self, now: u64, age: u64, step: u64) -> u64 {
        if age >= self.long_step() {
            1
        } else if step == self.long_step() || now % self.long_step() < self.short_step {
            self.ratio
        } else {
            0
        }
    }

    /// The step to go by from now. It is the short one if a tick could be needed before the next long step.
    pub fn step(self, now: u64, age: u64) -> u64 {
        let Some(into_step) = now.checked_rem(self.long_step()) else { return 0 };
        let until_last_short_step = (self.long_step() - self.short_step).saturating_sub(into_step);
        if age.saturating_add(until_last_short_step) >= self.long_step() {
            self.short_step
        } else {
            self.long_step()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACE: Pace = Pace { short_step: 10, ratio: 3 };

    /// The ticks in a spell of work, and the time that they stand for.
    fn sampled(start: u64, length: u64) -> (u64, u64) {
        let (mut ticks, mut time) = (0, 0);
        let mut now = start - 1;
        let mut step = PACE.step(now, 0);
        loop {
            now = (now / step + 1) * step;
            if now >= start + length {
                return (ticks, time);
            }
            ticks += 1;
            time += PACE.weight(now, now - start, step) * PACE.short_step;
            step = PACE.step(now, now - start);
        }
    }

    #[test]
    fn work_of_any_length_is_measured_without_bias_and_short_work_by_few_ticks() {
        let phases = || 30..60;
        for length in 1..200 {
            let time: u64 = phases().map(|start| sampled(start, length).1).sum();
            assert_eq!(time, 30 * length);
        }
        let ticks = |length| phases().map(|start| sampled(start, length).0).sum::<u64>();
        assert_eq!([ticks(5), ticks(3030) - ticks(3000)], [5, 90]);
    }
}
