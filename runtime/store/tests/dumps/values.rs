use stampede_value::{List, Map};

use super::*;

/// The world with `#0.held` set, as a dump and as loaded from that.
fn saved_and_loaded(value: &Value) -> (Vec<u8>, Value) {
    let mut dump = load(&text(FORMAT_17)).unwrap();
    dump.world.write_property_named(&Value::Obj(0), &Str::new("held"), value.clone(), 0).unwrap();
    let bytes = write(&dump);
    let loaded = property(&load(&bytes).unwrap(), "held");
    (bytes, loaded)
}

#[test]
fn any_bytes_and_any_number_survive() {
    let every_byte: Vec<u8> = (0..=255).collect();
    let strings =
        [&every_byte[..], b"", b".", b"ends in\r", b"two\nlines", b"\x1e~0A", b"\x1e~~ omitted value 0"];
    let floats = [0.1, -0.0, f64::MAX, f64::MIN_POSITIVE, 5e-324].map(Value::Float);
    let integers = [i64::MIN, -1, 999_999_999_999_999_999, i64::MAX].map(Value::Int);
    let value = Value::list(strings.map(Value::str).into_iter().chain(floats).chain(integers));
    assert_eq!(saved_and_loaded(&value).1, value);
}

#[test]
fn values_nest_to_any_depth() {
    let nest = |inner, level| match level % 3 {
        0 => Value::Map(Map::from_iter([(1_i64, inner)])),
        _ => Value::list([inner]),
    };
    let deep = Value::list([0, 1].map(|bottom| (0..100_000).fold(Value::Int(bottom), nest)));
    assert!(saved_and_loaded(&deep).1 == deep);
}

#[test]
fn equal_values_load_shared() {
    let tree = (0..14).fold(Value::ZERO, |half, _| Value::list([half.clone(), half]));
    let (bytes, loaded) = saved_and_loaded(&tree);
    assert!(loaded == tree);
    let halves: Vec<&List> = loaded.as_list().unwrap().iter().filter_map(Value::as_list).collect();
    assert!(halves[0].ptr_eq(halves[1]));
    assert!(!String::from_utf8_lossy(&bytes).contains("Trailer"));
}

#[test]
fn exponential_sharing_makes_a_dump_of_bounded_size() {
    let leaf = Value::str(vec![b'x'; 1 << 20]);
    let mut dump = load(&text(FORMAT_17)).unwrap();
    let tree = (0..60).fold(leaf.clone(), |half, _| Value::list([half.clone(), half]));
    dump.world.write_property_named(&Value::Obj(0), &Str::new("held"), tree, 0).unwrap();
    let mut bytes = Vec::new();
    stampede_store::write_dump_within(4 << 20, &dump.world, &dump.waiting, &mut bytes).unwrap();
    assert!(bytes.len() < 8 << 20);
    let mut loaded = property(&load(&bytes).unwrap(), "held");
    for level in 0..60 {
        loaded = loaded.as_list().unwrap()[level % 2].clone();
    }
    assert!(loaded == leaf);
}
