//! Very large values are freed a piece at a time, in order, and completely.

use std::cell::Cell;

use stampede_value::{Anon, AnonData, List, Map, Value, live_heap_values, remains, take_unreferenced};

const COUNT: usize = 150_000;
/// What one drop may free: its allowance, and a stride of small lists.
const MOST_AT_ONCE: usize = 21_000;

fn text(number: usize) -> Value {
    Value::str(format!("item {number}"))
}

fn tree(depth: u32) -> Value {
    if depth == 0 { text(0) } else { Value::list([tree(depth - 1), tree(depth - 1)]) }
}

fn map_of(values: impl Iterator<Item = Value>) -> Value {
    (0i64..).zip(values).collect::<Map>().into()
}

#[test]
fn every_shape_is_freed_in_pieces() {
    let shapes: [fn() -> Value; 7] = [
        || Value::list((0..COUNT).map(text)),
        || Value::list((0..COUNT / 100).map(|_| Value::list((0..100).map(text)))),
        || map_of((0..COUNT).map(text)),
        || map_of((0..COUNT / 100).map(|_| map_of((0..100).map(text)))),
        || tree(16),
        || (0..COUNT).fold(Value::ZERO, |inner, _| Value::list([inner])),
        || (0..COUNT).fold(Value::ZERO, |inner, _| map_of([inner].into_iter())),
    ];
    remains::allow(true);
    for (number, shape) in shapes.into_iter().enumerate() {
        let at_first = live_heap_values();
        let value = shape();
        let mut left = live_heap_values();
        drop(value);
        assert!(remains::exist() && left - live_heap_values() < MOST_AT_ONCE, "shape {number}");
        while remains::exist() {
            left = live_heap_values();
            remains::free_some(1000);
            assert!(left - live_heap_values() < 5000, "shape {number}");
        }
        assert_eq!(live_heap_values(), at_first, "shape {number}");
    }
}

#[test]
fn handles_are_let_go_in_order() {
    let handles = || (0..COUNT as u32).map(|slot| Value::Anon(Anon::new(AnonData { slot: Cell::new(slot) })));
    let backwards = || handles().collect::<Vec<_>>().into_iter().enumerate().rev().collect::<Map>().into();
    remains::allow(true);
    for shape in [&(|| Value::list(handles())) as &dyn Fn() -> Value, &backwards] {
        drop(shape());
        while remains::exist() {
            remains::free_some(1000);
        }
        let freed = take_unreferenced();
        freed.iter().filter_map(Value::as_anon).for_each(Anon::mark_finalized);
        assert!(freed.iter().map(|value| value.as_anon().unwrap().slot.get()).eq(0..COUNT as u32));
    }
}

#[test]
fn what_only_refers_to_a_large_value_lets_go_at_once() {
    remains::allow(true);
    let large: List = (0..COUNT).map(text).collect();
    drop(Value::list((0..1000).map(|_| map_of([large.clone().into()].into_iter()))));
    assert!(!remains::exist() && large.ref_count() == 1);
}

#[test]
fn a_copy_of_a_map_outlives_the_freeing_of_the_original() {
    remains::allow(true);
    for changes in [1, 50, COUNT / 2] {
        let at_first = live_heap_values();
        let original: Map = (0..COUNT).map(|key| (key, text(key))).collect();
        let mut copy = original.clone();
        (0..changes).map(|step| step * 7919 % COUNT).for_each(|key| drop(copy.insert(key.into(), text(key))));
        drop(original);
        remains::free_some(100);
        assert!(copy.values().cloned().eq((0..COUNT).map(text)));
        drop(copy);
        remains::free_all();
        assert_eq!(live_heap_values(), at_first);
    }
}

#[test]
fn making_and_dropping_large_values_piles_nothing_up() {
    remains::allow(true);
    let at_first = live_heap_values();
    for _ in 0..10 {
        let value = Value::list((0..COUNT).map(text));
        assert!(live_heap_values() - at_first < COUNT + 1000);
        drop(value);
    }
    remains::free_all();
}

#[test]
fn many_values_can_count_as_one_drop() {
    remains::allow(true);
    let values: Vec<Value> = (0..150).map(|_| Value::list((0..1000).map(text))).collect();
    let before = live_heap_values();
    remains::as_one_drop(|| drop(values));
    assert!(before - live_heap_values() < MOST_AT_ONCE);
    remains::free_all();
}
