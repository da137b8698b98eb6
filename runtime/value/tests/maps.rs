//! Maps of every size against a sorted vector, with copies that must stay as they were.

use proptest::prelude::*;
use stampede_value::{Error, Map, Value, live_heap_values};

type Model = Vec<(Value, Value)>;

/// Strings are short and long, and come in two spellings.
fn key(number: u16) -> Value {
    let rank = number / 8;
    match number % 8 {
        0 => Value::Int(i64::from(rank) - 20),
        1 => Value::Obj(rank.into()),
        2 => Value::str(format!("k{rank}")),
        3 => Value::str(format!("K{rank}")),
        4 => Value::str(format!("a rather long key {rank}")),
        5 => Value::str(format!("A Rather Long Key {rank}")),
        6 if rank == 0 => Value::Err(Error::Perm),
        6 if rank.is_multiple_of(2) => {
            Value::str(format!("k{rank}{}", " is too long to be a bound".repeat(3)))
        }
        6 => Value::Float(f64::from(rank) / 4.0),
        _ => Value::Int(i64::from(rank) << 32),
    }
}

fn item(number: u16) -> Value {
    if number.is_multiple_of(3) {
        Value::str("x".repeat(usize::from(number % 40)))
    } else {
        Value::Int(number.into())
    }
}

fn search(model: &Model, key: &Value) -> Result<usize, usize> {
    model.binary_search_by(|(known, _)| known.key_order(key, false))
}

/// As a `for` loop does it.
fn stepped(map: &Map) -> Model {
    let mut cursor = map.keys().next();
    let step = || {
        let key = cursor?;
        let (value, next) = map.step(key).unwrap();
        cursor = next;
        Some((key.clone(), value.clone()))
    };
    std::iter::from_fn(step).collect()
}

fn assert_agrees(map: &Map, model: &Model) {
    let entries = || model.iter().map(|(key, value)| (key, value));
    assert_eq!(map.len(), model.len());
    assert!(map.iter().eq(entries()));
    assert!(map.iter().rev().eq(entries().rev()));
    assert_eq!(&stepped(map), model);
    assert!(entries().all(|(key, value)| map.get(key) == Some(value)));
    let bytes: usize = entries().map(|(key, value)| Map::entry_bytes(key, value)).sum();
    assert_eq!(Value::Map(map.clone()).bytes(), 32 + bytes);
    let probe = model.last().map_or(Value::ZERO, |(_, value)| value.clone());
    assert_eq!(map.position(&probe), model.iter().position(|(_, value)| *value == probe));
    assert!(
        map.map_values(|value| Value::list([value.clone()]))
            .iter()
            .map(|(key, value)| (key, &value.as_list().unwrap()[0]))
            .eq(entries())
    );
    if let Some((key, _)) = model.last() {
        let mut other = map.clone();
        other.edit(key, |value| value.set(Value::Int(-1)));
        assert_ne!(map, &other);
    }
    assert_eq!(map, &model.iter().rev().cloned().collect());
}

/// The map grows and shrinks twice.
fn play(key_count: u16, edits: &[(u8, u16, u16)]) {
    let (mut map, mut model, mut copies) = (Map::new(), Model::new(), Vec::new());
    for (turn, &(edit, number, other)) in edits.iter().enumerate() {
        let is_shrinking = turn * 4 / edits.len() % 2 == 1;
        let key = match model.get(usize::from(number) % model.len().max(1)) {
            Some((known, _)) if is_shrinking => known.clone(),
            _ => key(number % key_count),
        };
        let place = search(&model, &key);
        if turn % 16 == 0 {
            assert_eq!(stepped(&map), model);
        }
        assert_eq!(map.get(&key), place.ok().map(|at| &model[at].1));
        match edit {
            0 => copies.push((map.clone(), model.clone())),
            1..5 => {
                let from = place.unwrap_or_else(|at| at);
                let expected =
                    model.get(from).map(|(_, value)| (value, model.get(from + 1).map(|next| &next.0)));
                assert_eq!(map.step(&key), expected);
                assert!(
                    map.iter_from(&key)
                        .map(|(key, _)| key)
                        .take(40)
                        .eq(model[from..].iter().map(|entry| &entry.0).take(40))
                );
            }
            5..10 => {
                let spelt_alike = place.ok().filter(|at| model[*at].0 == key);
                let edited = map.edit(&key, |value| value.replace(item(other)));
                assert_eq!(edited, spelt_alike.map(|at| model[at].1.replace(item(other))));
            }
            _ if is_shrinking == (edit >= 15) => {
                assert_eq!(map.remove(&key), place.ok().map(|at| model.remove(at).1))
            }
            _ => {
                assert_eq!(map.insert(key.clone(), item(other)), place.ok().map(|at| model.remove(at).1));
                model.insert(place.unwrap_or_else(|at| at), (key, item(other)));
            }
        }
    }
    copies.iter().chain([&(map, model)]).for_each(|(map, model)| assert_agrees(map, model));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_map_is_a_sorted_vector(
        key_count in prop::sample::select(vec![20_u16, 50, 400, 20_000]),
        edits in prop::collection::vec((0..100_u8, any::<u16>(), any::<u16>()), 0..5000),
    ) {
        let at_first = live_heap_values();
        play(key_count, &edits);
        prop_assert_eq!(live_heap_values(), at_first);
    }
}

#[test]
fn changing_a_shared_map_copies_little_of_it() {
    let original: Map = (0..50_000_i64).map(|number| (number, Value::ZERO)).collect();
    let before = live_heap_values();
    let mut copy = original.clone();
    copy.insert(Value::Int(25_000), Value::Int(1));
    assert!(live_heap_values() - before < 8);
    let middle = [&original, &copy].map(|map| map.get(&Value::Int(25_000)).cloned());
    assert_eq!(middle, [Some(Value::ZERO), Some(Value::Int(1))]);
}
