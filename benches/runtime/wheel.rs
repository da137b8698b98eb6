//! The timer wheel alone, with few timers waiting and with many.

use criterion::{BenchmarkId, Criterion};
use stampede_tasks::wheel::{TimerKey, Wheel};

const MILLISECOND: u64 = 1000;

/// In scrambled order, over as many milliseconds as there are timers.
fn filled(count: TimerKey) -> Wheel {
    let mut wheel = Wheel::new(0);
    (0..count).for_each(|key| wheel.insert(key, delay(key, count)));
    wheel
}

fn delay(key: TimerKey, count: TimerKey) -> u64 {
    (u64::from(key) * 7919 % u64::from(count) + 1) * MILLISECOND
}

pub fn measure(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("wheel");
    for count in [10_000, 1_000_000] {
        group.bench_function(BenchmarkId::new("cancel_and_insert", count), |bencher| {
            let (mut wheel, mut key) = (filled(count), 0);
            bencher.iter(|| {
                key = (key + 104_729) % count;
                wheel.cancel(key);
                wheel.insert(key, delay(key, count));
            });
        });
        group.bench_function(BenchmarkId::new("fire_and_insert", count), |bencher| {
            let (mut wheel, mut now, mut fired) = (filled(count), 0, Vec::new());
            bencher.iter(|| {
                now += MILLISECOND;
                wheel.advance(now, &mut fired);
                assert_eq!(fired.len(), 1);
                fired.drain(..).for_each(|key| wheel.insert(key, now + u64::from(count) * MILLISECOND));
            });
        });
    }
}
