//! Which chains have lately taken much of the server's time, however short their turns are.
//!
//! A turn only adds to a counter in its chain. When that has reached a [`QUANTUM`], it is moved to one log for
//! all chains. So the log gains some hundred entries a second at most, and a chain that does little is seldom in it.

use std::collections::VecDeque;
use std::rc::{Rc, Weak};

use crate::chain::Chain;
use crate::clock::{Micros, SECOND};

/// Shares are of this much time.
const BUSY_WINDOW: Micros = 5 * SECOND;
const QUANTUM: Micros = 10_000;
/// The most of the gap before a turn that counts as switching to it. A loop on `suspend(0)` spends more time there
/// than in its turns.
const LONGEST_SWITCH: Micros = 50;
const LEAST_BUSY_SHARE: f64 = 0.05;
const RUNAWAY_SHARE: f64 = 1.0 / 3.0;
/// A chain that has logged nothing for this long has stopped running away.
const REST: Micros = SECOND;

pub struct BusyChain {
    pub chain: Rc<Chain>,
    /// Of the last five seconds.
    pub share: f64,
    pub is_runaway: bool,
}

struct Entry {
    /// Weak, so that a chain whose tasks have all ended drops out.
    chain: Weak<Chain>,
    ended: Micros,
    length: Micros,
}

#[derive(Default)]
pub(crate) struct BusyLog {
    entries: VecDeque<Entry>,
    last_turn_ended: Micros,
}

impl BusyLog {
    #[inline]
    pub fn charge(&mut self, chain: &Rc<Chain>, length: Micros, now: Micros) {
        let since_last = now.wrapping_sub(std::mem::replace(&mut self.last_turn_ended, now));
        chain.unlogged.update(|unlogged| unlogged + since_last.min(length + LONGEST_SWITCH));
        if chain.unlogged.get() >= QUANTUM {
            self.log(chain, now);
        }
    }

    #[cold]
    fn log(&mut self, chain: &Rc<Chain>, now: Micros) {
        while self.entries.pop_front_if(|entry| entry.ended + BUSY_WINDOW < now).is_some() {}
        let length = chain.unlogged.take();
        self.entries.push_back(Entry { chain: Rc::downgrade(chain), ended: now, length });
    }

    /// Busiest first. Several runaways split the time between them, so those that come near the busiest are
    /// judged together.
    pub fn busiest(&self, now: Micros) -> Vec<BusyChain> {
        let since = now.saturating_sub(BUSY_WINDOW);
        let mut chains = foldhash::HashMap::default();
        for entry in &self.entries {
            let Some(chain) = entry.chain.upgrade() else { continue };
            let blank = BusyChain { chain, share: 0.0, is_runaway: false };
            let busy = chains.entry(entry.chain.as_ptr()).or_insert(blank);
            busy.share += entry.length.min(entry.ended.saturating_sub(since)) as f64 / BUSY_WINDOW as f64;
            busy.is_runaway = entry.ended + REST >= now;
        }
        let mut chains: Vec<_> = chains.into_values().filter(|busy| busy.share >= LEAST_BUSY_SHARE).collect();
        chains.sort_by(|a, b| b.share.total_cmp(&a.share));
        let active = || chains.iter().filter(|busy| busy.is_runaway).map(|busy| busy.share);
        let near_busiest = active().next().unwrap_or_default() / 2.0;
        let together: f64 = active().filter(|&share| share >= near_busiest).sum();
        for busy in &mut chains {
            busy.is_runaway &= busy.share >= near_busiest && together >= RUNAWAY_SHARE;
            busy.share = busy.share.min(1.0);
        }
        chains
    }
}

#[cfg(test)]
mod tests {
    use stampede_value::Str;
    use stampede_vm::Starter;

    use super::*;

    fn chains<const N: usize>() -> [Rc<Chain>; N] {
        let starter = Starter { player: 2, name: Str::new("go"), names: Str::new("go"), is_eval: false };
        std::array::from_fn(|id| Rc::new(Chain::new(id as i64, starter.clone(), 0)))
    }

    /// Gives each chain a turn of its length, after a gap, over and over for ten seconds.
    fn after_rounds(turns: &[(&Rc<Chain>, Micros)], gap: Micros) -> (BusyLog, Micros) {
        let mut log = BusyLog::default();
        let mut now = 0;
        while now < 10 * SECOND {
            for &(chain, length) in turns {
                now += gap + length;
                log.charge(chain, length, now);
            }
        }
        (log, now)
    }

    fn verdicts(log: &BusyLog, now: Micros) -> Vec<(u32, bool)> {
        log.busiest(now)
            .iter()
            .map(|busy| ((busy.share * 10.0).round() as u32 * 10, busy.is_runaway))
            .collect()
    }

    #[test]
    fn a_loop_of_empty_turns_runs_away_until_it_rests_or_ends() {
        let [spinner] = chains();
        let (log, now) = after_rounds(&[(&spinner, 1)], 9);
        assert_eq!(verdicts(&log, now), [(100, true)]);
        assert_eq!(verdicts(&log, now + 2 * SECOND), [(60, false)]);
        assert_eq!(verdicts(&log, now + BUSY_WINDOW), []);
        drop(spinner);
        assert_eq!(verdicts(&log, now), []);
    }

    #[test]
    fn a_heartbeat_is_no_runaway_even_beside_one() {
        let [heartbeat, spinner] = chains();
        let (log, now) = after_rounds(&[(&heartbeat, 20_000)], 80_000);
        assert_eq!(verdicts(&log, now), [(20, false)]);
        let (log, now) = after_rounds(&[(&heartbeat, 10_000), (&spinner, 90_000)], 0);
        assert_eq!(verdicts(&log, now), [(90, true), (10, false)]);
    }

    #[test]
    fn runaways_that_split_the_time_are_all_found() {
        let spinners = chains::<5>();
        let (log, now) = after_rounds(&spinners.each_ref().map(|chain| (chain, 100)), 0);
        assert_eq!(verdicts(&log, now), [(20, true); 5]);
    }
}
