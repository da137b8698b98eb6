//! The past comes back exactly, for as long as it is promised and as there is room.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use stampede_store::history::read_at;
use stampede_store::{LoadOptions, Retention};
use stampede_test_support::Tier;
use stampede_test_support::digest;
use stampede_test_support::settings::seeds;

use super::{Served, first_difference, text_of};

const MINUTE: u64 = 60_000_000;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

fn text_at(served: &Served, time: u64) -> Result<String, String> {
    served.aside(|path| {
        read_at(path, time, &LoadOptions::default())
            .map(|(dump, _)| text_of(&dump))
            .map_err(|error| error.to_string())
    })
}

/// Saves come hours apart, then minutes, then seconds, over more than 30 days, with restarts among them.
#[test]
fn each_promised_moment_equals_the_dump_taken_then() {
    for seed in seeds(1) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut served = Served::churning(Tier::Interpreted, seed);
        let mut dumps = Vec::new();
        for (count, usual_gap) in [(110, 16 * HOUR), (110, 24 * MINUTE), (130, MINUTE / 2)] {
            for _ in 0..count {
                // Bursts leave saves that stand at no whole minute or hour.
                let gap = if random.u8(..4) == 0 { 0 } else { random.u64(..usual_gap * 3 / 2) };
                served.moo.clock.advance(Duration::from_micros(gap));
                served.churn(3);
                served.moo.engine.vm.world.collect_garbage();
                dumps.push((served.save(), served.live_text()));
                if random.u8(..4) == 0 {
                    served.store.wait_until_tidy();
                }
                if random.u8(..60) == 0 {
                    served = served.reopened();
                }
            }
        }
        served.store.wait_until_tidy();
        let now = dumps.last().unwrap().0;
        let mut checked = 0;
        for pair in dumps.windows(2) {
            let [(saved, text), (replaced, _)] = pair else { unreachable!() };
            let promised = [(HOUR, 1), (DAY, MINUTE), (30 * DAY, HOUR)]
                .map(|(span, unit)| (now - span + MINUTE).max(*saved).next_multiple_of(unit));
            if let Some(time) = promised.into_iter().find(|time| time < replaced) {
                assert_eq!(
                    first_difference(text, &text_at(&served, time).unwrap()),
                    None,
                    "seed {seed}, {} s ago",
                    (now - time) / 1_000_000
                );
                checked += 1;
            }
        }
        assert!(checked > 200, "only {checked} moments");
        assert!(text_at(&served, dumps[0].0).unwrap_err().contains("outside the history, which runs from"));
        assert!(served.store.gauges().history_bytes.load(Relaxed) > 0);
    }
}

/// Makes saves that each replace 20 KB, and gives their times and digests.
fn replace_often(served: &mut Served, count: usize) -> Vec<(u64, String)> {
    let mut replace = |_| {
        served.moo.run("$noise = {}; for i in [1..2500] $noise = {@$noise, random()}; endfor");
        let time = served.save();
        served.store.wait_until_tidy();
        (time, digest(served.live_text()))
    };
    (0..count).map(&mut replace).collect()
}

#[test]
fn the_history_keeps_within_its_limit_and_what_is_left_is_right() {
    const LIMIT: u64 = 600_000;
    let retention = Retention { limit: Some(LIMIT), ..Retention::default() };
    let mut served = Served::with(Tier::Interpreted, retention, &[("noise", "0")]);
    let saves = replace_often(&mut served, 100);
    assert!((1..=LIMIT).contains(&served.store.gauges().history_bytes.load(Relaxed)));
    let kept: Vec<_> = saves
        .iter()
        .filter_map(|(time, expected)| Some((digest(text_at(&served, *time).ok()?), expected)))
        .collect();
    assert!(kept.iter().all(|(found, expected)| found == *expected));
    assert!((10..60).contains(&kept.len()), "{} saves were kept", kept.len());
}

#[test]
fn with_no_history_the_store_stays_the_size_of_the_world() {
    let retention = Retention { keep: Duration::ZERO, limit: None };
    let mut served = Served::with(Tier::Interpreted, retention, &[("noise", "0")]);
    let saves = replace_often(&mut served, 100);
    assert!(text_at(&served, saves[98].0).is_err());
    assert_eq!(digest(text_at(&served, saves[99].0).unwrap()), saves[99].1);
    let gauges = served.store.gauges();
    assert_eq!(gauges.history_bytes.load(Relaxed), 0);
    assert!(gauges.world_bytes.load(Relaxed) < gauges.bytes_saved.load(Relaxed) / 3);
}
