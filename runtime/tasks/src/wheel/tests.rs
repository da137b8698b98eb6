use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::clock::WallClock;

const START: Micros = 1_800_000_000_000_000;

#[derive(Clone, Debug)]
enum Action {
    Insert(Micros),
    /// A timer for a time on the wall clock, as a dump holds them.
    Restore(i64),
    /// A second timer for the same moment as an existing one.
    Tie(usize),
    Cancel(usize),
    Wait(Micros),
    WaitForDeadline,
    SetWallClock(i64),
}

/// Spans from nothing to centuries, evenly spread over the wheel's levels.
fn span() -> impl Strategy<Value = Micros> {
    (0..54u32, any::<u64>()).prop_map(|(bits, random)| random & ((1 << bits) - 1))
}

fn signed_span() -> impl Strategy<Value = i64> {
    (span(), any::<bool>())
        .prop_map(|(span, back)| if back { -(span as i64) / 1024 } else { span as i64 / 1024 })
}

fn action() -> impl Strategy<Value = Action> {
    prop_oneof![
        6 => span().prop_map(Action::Insert),
        1 => signed_span().prop_map(Action::Restore),
        2 => any::<usize>().prop_map(Action::Tie),
        2 => any::<usize>().prop_map(Action::Cancel),
        2 => span().prop_map(Action::Wait),
        3 => Just(Action::WaitForDeadline),
        1 => signed_span().prop_map(Action::SetWallClock),
    ]
}

/// The wheel beside a list kept sorted by time and then by age.
struct Pair {
    wheel: Wheel,
    model: Vec<(Micros, TimerKey)>,
    now: Micros,
    last_key: TimerKey,
}

impl Pair {
    fn insert(&mut self, due: Micros) {
        self.last_key += 1;
        self.wheel.insert(self.last_key, due);
        let place = self.model.partition_point(|&(other, _)| other <= due);
        self.model.insert(place, (due, self.last_key));
    }

    fn advance_to(&mut self, now: Micros) {
        self.now = self.now.max(now);
        let mut fired = Vec::new();
        if self.wheel.may_have_due(self.now) {
            self.wheel.advance(self.now, &mut fired);
        }
        let count = self.model.partition_point(|&(due, _)| due <= self.now);
        assert_eq!(fired, self.model.drain(..count).map(|(_, key)| key).collect::<Vec<_>>());
        match (self.wheel.next_deadline(), self.model.first()) {
            (Some(deadline), Some(&(due, _))) => assert!(self.now < deadline && deadline <= due),
            (deadline, first) => assert!(deadline.is_none() && first.is_none()),
        }
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1993), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_wheel_agrees_with_a_sorted_list(actions in prop::collection::vec(action(), 1..300)) {
        let mut pair = Pair { wheel: Wheel::new(START), model: Vec::new(), now: START, last_key: 0 };
        let mut wall = WallClock::default();
        let mut wall_error = 0;
        for action in actions {
            match action {
                Action::Insert(delay) => pair.insert(pair.now + delay),
                Action::Restore(delay) => {
                    let stored = pair.now.saturating_add_signed(wall_error + delay);
                    let due = wall.to_steady(stored);
                    prop_assert!(due.abs_diff(pair.now.saturating_add_signed(delay)) <= WallClock::TOLERANCE);
                    prop_assert_eq!(wall.to_wall(due), stored);
                    pair.insert(due);
                }
                Action::Tie(which) if !pair.model.is_empty() => pair.insert(pair.model[which % pair.model.len()].0),
                Action::Cancel(which) if !pair.model.is_empty() => {
                    let (_, key) = pair.model.remove(which % pair.model.len());
                    pair.wheel.cancel(key);
                }
                Action::Tie(_) | Action::Cancel(_) => {}
                Action::Wait(span) => pair.advance_to(pair.now + span),
                Action::WaitForDeadline => pair.advance_to(pair.wheel.next_deadline().unwrap_or(0)),
                Action::SetWallClock(change) => {
                    wall_error += change;
                    wall.observe(pair.now, pair.now.saturating_add_signed(wall_error));
                    pair.advance_to(pair.now);
                    for &(due, _) in &pair.model {
                        prop_assert!(wall.to_wall(due).abs_diff(due.saturating_add_signed(wall_error)) <= WallClock::TOLERANCE);
                    }
                }
            }
        }
        pair.advance_to(Micros::MAX - 1);
        prop_assert!(pair.model.is_empty());
    }
}

#[test]
fn a_distant_timer_wakes_the_loop_at_most_once_a_level() {
    let due = START + 40 * 365 * 86_400_000_000 + 123_456;
    let mut wheel = Wheel::new(START);
    wheel.insert(7, due);
    let mut fired = Vec::new();
    wheel.advance(START, &mut fired);
    let mut wakeups = Vec::new();
    while let Some(deadline) = wheel.next_deadline() {
        wakeups.push(deadline);
        wheel.advance(deadline, &mut fired);
    }
    assert!(wakeups.len() <= LEVELS + 1);
    assert_eq!((wakeups.last(), fired), (Some(&due), vec![7]));
}
