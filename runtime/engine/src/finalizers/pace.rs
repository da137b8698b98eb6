//! How long a spell lasts.
//!
//! Spells are short while tasks leave the work alone, however much of it there is. If tasks go on making values while
//! it is behind, the spells grow with what they have made, up to twice the time that the tasks took. Collecting and
//! destroying a value costs less than that, so garbage cannot outrun the server.

use stampede_tasks::Micros;
use stampede_value::{handles_made, remains};

const LATER_SPELL: Micros = 2000;
/// Once so many values have been made while the work was behind, it gets as much time as the tasks.
const LAG_FOR_EQUAL_TIME: u64 = 20_000;
const MOST_FOR_ONE_VALUE: Micros = 200;
const BYTES_AS_ONE_VALUE: u64 = 512;

#[derive(Clone, Copy)]
pub(crate) struct Spell {
    pub length: Micros,
    /// The last one left nothing to do.
    pub is_first: bool,
}

/// Its times are those of a clock that stands still during spells of any kind.
pub(crate) struct Pace {
    first_spell: Micros,
    /// A spell may always grow by this much, however brief the tasks are.
    leeway: Micros,
    behind: Option<Behind>,
}

#[derive(Clone, Copy)]
struct Behind {
    last_spell: Micros,
    made_by_then: u64,
    /// The values made between spells since the work fell behind.
    lag: u64,
}

/// What the tasks have made so far, as a number of values.
pub(crate) fn values_made() -> u64 {
    handles_made() + remains::bytes_allocated() / BYTES_AS_ONE_VALUE
}

impl Pace {
    pub fn new(first_spell: Micros, leeway: Micros) -> Self {
        Self { first_spell, leeway, behind: None }
    }

    #[inline]
    pub fn is_behind(&self) -> bool {
        self.behind.is_some()
    }

    pub fn begin(&mut self, now: Micros, made_so_far: u64) -> Spell {
        let Some(behind) = &mut self.behind else {
            return Spell { length: self.first_spell, is_first: true };
        };
        let busy = now.saturating_sub(behind.last_spell);
        let made = made_so_far - behind.made_by_then;
        behind.lag += made;
        let wanted = busy.saturating_mul(behind.lag) / LAG_FOR_EQUAL_TIME;
        let extra = wanted.min(self.leeway.max(2 * busy)).min(made * MOST_FOR_ONE_VALUE);
        Spell { length: LATER_SPELL + extra, is_first: false }
    }

    pub fn end(&mut self, now: Micros, made_so_far: u64, is_finished: bool) {
        let lag = self.behind.map_or(0, |behind| behind.lag);
        self.behind = (!is_finished).then_some(Behind { last_spell: now, made_by_then: made_so_far, lag });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lengths of the spells between turns that each take `busy` and make `made` values.
    fn spells(busy: Micros, made: u64) -> Vec<Micros> {
        let mut pace = Pace::new(5000, 6000);
        let spell = |turn: u64| {
            let length = pace.begin(turn * busy, turn * made).length;
            pace.end(turn * busy, turn * made, false);
            length
        };
        (0..100).map(spell).collect()
    }

    #[test]
    fn a_backlog_that_tasks_leave_alone_gets_short_spells_however_slow_the_machine() {
        assert!(spells(10_000_000, 0)[1..].iter().all(|&length| length == LATER_SPELL));
    }

    #[test]
    fn spells_grow_with_what_tasks_make_but_only_so_far() {
        let brief = spells(1000, 2000);
        assert!(brief[1..].is_sorted() && brief[1] < 2500);
        assert_eq!(brief[99], LATER_SPELL + 6000);
        let long = spells(100_000, 200_000);
        assert_eq!((long[0], long[1], long[99]), (5000, LATER_SPELL + 200_000, LATER_SPELL + 200_000));
    }
}
