//! Which saves are worth keeping, by their age.

use std::time::Duration;

use super::catalog::Save;

const MINUTE: u64 = 60_000_000;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

/// Each squeeze halves the times for which every save and every minute are kept, down to about a minute and 20.
pub const MOST_SQUEEZES: u32 = 6;

#[derive(Clone, Copy, Debug)]
pub struct Retention {
    /// How far back the history goes.
    pub keep: Duration,
    /// In bytes. None is 2 GiB, or four times the stored world if that is more.
    pub limit: Option<u64>,
}

impl Default for Retention {
    fn default() -> Self {
        Self { keep: Duration::from_micros(30 * DAY), limit: None }
    }
}

impl Retention {
    pub(super) fn limit_for(&self, world_bytes: u64) -> u64 {
        self.limit.unwrap_or((4 * world_bytes).max(2 << 30))
    }

    fn span(&self) -> u64 {
        self.keep.as_micros().try_into().unwrap_or(u64::MAX)
    }

    /// When the oldest save will be too old, unless it is the only one.
    pub(super) fn next_expiry(&self, saves: &[Save]) -> Option<u64> {
        saves.get(1).map(|next| next.time.saturating_add(self.span()))
    }

    /// A save stands until the next, and is wanted if it stood at a time that can be asked for. The oldest is kept
    /// until it is too old, so that thinning never shortens the history.
    pub(super) fn unwanted(&self, saves: &[Save], now: u64, squeezes: u32) -> Vec<Save> {
        let expired =
            saves.windows(2).take_while(|pair| pair[1].time.saturating_add(self.span()) <= now).count();
        let is_wanted = |pair: &[Save]| {
            let age = now.saturating_sub(pair[1].time);
            let stood_on_the = |unit: u64| pair[0].time.next_multiple_of(unit) < pair[1].time;
            age < HOUR >> squeezes || (age < DAY >> squeezes && stood_on_the(MINUTE)) || stood_on_the(HOUR)
        };
        let thinned = saves[expired..].windows(2).skip(1).filter(|pair| !is_wanted(pair)).map(|pair| pair[0]);
        saves[..expired].iter().copied().chain(thinned).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_promised_time_keeps_the_save_that_stood_then() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut all = vec![Save { number: 1, time: 20_000 * DAY + 17 }];
        let mut kept = all.clone();
        while all.last().unwrap().time < all[0].time + 40 * DAY {
            let last = *all.last().unwrap();
            let gap = if random.u8(..200) == 0 { random.u64(..5 * HOUR) } else { random.u64(1..2 * MINUTE) };
            let save = Save { number: last.number + 1, time: last.time + gap };
            all.push(save);
            kept.push(save);
            if random.u8(..50) == 0 {
                let unwanted = Retention::default().unwanted(&kept, save.time, 0);
                kept.retain(|save| !unwanted.contains(save));
            }
        }
        let now = all.last().unwrap().time;
        let at = |saves: &[Save], time| saves.iter().rev().find(|save| save.time <= time).copied();
        for (span, step) in [(HOUR, MINUTE / 60), (DAY, MINUTE), (30 * DAY, HOUR)] {
            for time in ((now - span).next_multiple_of(step)..now).step_by(step as usize) {
                assert_eq!(at(&kept, time), at(&all, time));
            }
        }
        assert!(kept.len() < 200 + 1440 + 720 && kept[1].time > now - 31 * DAY, "{}", kept.len());
    }
}
