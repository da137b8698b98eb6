//! Lists, strings, maps and searches against plain models of them.

use std::collections::BTreeMap;

use proptest::prelude::*;
use stampede_value::{List, Map, Str, Value, format_float, live_heap_values, text};

fn sample(seed: u8) -> Value {
    match seed % 7 {
        0 => Value::Int(i64::from(seed / 32)),
        1 => Value::Obj(i64::from(seed / 32)),
        2 => Value::Float(f64::from(seed)),
        3 => Value::str("Ab".repeat(usize::from(seed / 32))),
        4 => Value::list([Value::Int(seed.into()), Value::str("item")]),
        5 => Value::Bool(seed > 127),
        _ => Value::Int(i64::from(seed / 32) << 32),
    }
}

fn letters() -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(prop::sample::select(b"aAbB`@\xff".to_vec()), 0..90)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_list_is_a_vector_that_knows_its_size(edits in prop::collection::vec((0..9, any::<u8>(), any::<usize>()), 0..120)) {
        let at_first = live_heap_values();
        {
            let (mut list, mut model, mut copies) = (List::new(), Vec::new(), Vec::new());
            for (edit, seed, place) in edits {
                let (item, at) = (sample(seed), place % model.len().max(1));
                match edit {
                    0 | 1 => { list.push(item.clone()); model.push(item.clone()) }
                    2 => { list.insert(at, item.clone()); model.insert(at, item.clone()) }
                    _ if model.is_empty() => {}
                    3 => prop_assert_eq!(list.remove(at), model.remove(at)),
                    4 => { list.edit(at, |old| old.set(item.clone())); model[at] = item.clone() }
                    5 if model.len() < 100 => { list.append(&list.slice(at..model.len())); model.extend_from_within(at..) }
                    6 => { let kept = at / 4..model.len() - usize::from(seed % 2).min(model.len() - at); list.keep(kept.clone()); model = model[kept].to_vec() }
                    7 => {
                        let (gone, middle) = (at..model.len().min(at + usize::from(seed % 3)), vec![item.clone(); usize::from(seed / 64)]);
                        list.replace(gone.clone(), &middle.clone().into());
                        model.splice(gone, middle);
                    }
                    _ => copies.push((list.clone(), model.clone())),
                }
                prop_assert_eq!(list.item_bytes(), model.iter().map(Value::bytes).sum::<usize>());
                prop_assert_eq!(list.position(&item, false), model.iter().position(|other| other.equals(&item, false)));
            }
            for (list, model) in copies.iter().chain([&(list, model)]) {
                prop_assert_eq!(&list[..], &model[..]);
            }
        }
        prop_assert_eq!(live_heap_values(), at_first);
    }

    #[test]
    fn appending_leaves_other_holders_alone(pieces in prop::collection::vec((letters(), any::<bool>()), 0..12)) {
        let (mut text, mut model, mut copies) = (Str::empty(), Vec::new(), Vec::new());
        for (piece, is_shared) in pieces {
            copies.extend(is_shared.then(|| (text.clone(), model.clone())));
            text.push(&piece);
            model.extend(piece);
            prop_assert_eq!(text.folded_hash(), Str::new(model.to_ascii_uppercase()).folded_hash());
        }
        for (text, model) in copies.iter().chain([&(text, model)]) {
            prop_assert_eq!(text.as_bytes(), &model[..]);
        }
    }

    #[test]
    fn cutting_a_string_leaves_other_holders_alone(start in letters(), cuts in prop::collection::vec((any::<[usize; 2]>(), prop::option::of(letters()), any::<bool>()), 0..12)) {
        let (mut text, mut model, mut copies) = (Str::new(&start), start, Vec::new());
        for (ends, middle, is_shared) in cuts {
            copies.extend(is_shared.then(|| (text.clone(), model.clone())));
            let [a, b] = ends.map(|end| end % (model.len() + 1));
            let range = a.min(b)..a.max(b);
            match middle {
                Some(middle) => { text.replace(range.clone(), &middle); model.splice(range, middle); }
                None => { text.keep(range.clone()); model = model[range].to_vec() }
            }
            prop_assert_eq!(text.folded_hash(), Str::new(&model).folded_hash());
        }
        for (text, model) in copies.iter().chain([&(text, model)]) {
            prop_assert_eq!(text.as_bytes(), &model[..]);
        }
    }

    #[test]
    fn a_map_ignores_case_and_keeps_the_last_spelling(edits in prop::collection::vec(("[aAbB]{0,6}", any::<u8>()), 0..60)) {
        let (mut map, mut model) = (Map::new(), BTreeMap::new());
        for (key, seed) in edits {
            if seed < 60 {
                prop_assert_eq!(map.remove(&Value::str(&key)), model.remove(&key.to_lowercase()).map(|(_, value)| value));
            } else {
                map.insert(Value::str(&key), sample(seed));
                model.insert(key.to_lowercase(), (Value::str(&key), sample(seed)));
            }
        }
        prop_assert!(map.iter().eq(model.values().map(|(key, value)| (key, value))));
        prop_assert_eq!(Value::Map(map).bytes(), Value::Map(model.into_values().collect()).bytes());
    }

    #[test]
    fn searches_agree_with_folding_first(haystack in letters(), mut needle in letters(), length in 1..5usize) {
        let fold = <[u8]>::to_ascii_lowercase;
        let other: Vec<u8> = haystack.iter().zip(needle.iter().chain(&haystack)).map(|(a, b)| if b % 8 == 0 { *b } else { a.to_ascii_uppercase() }).collect();
        prop_assert_eq!(text::eq_ignore_case(&haystack, &other), fold(&haystack) == fold(&other));
        prop_assert_eq!(text::cmp_ignore_case(&haystack, &other), fold(&haystack).cmp(&fold(&other)));
        needle.resize(length, b'a');
        let matches = |window: &[u8]| fold(window) == fold(&needle);
        prop_assert_eq!(text::find(&haystack, &needle, false), haystack.windows(length).position(matches));
        prop_assert_eq!(text::rfind(&haystack, &needle, false), haystack.windows(length).rposition(matches));
        prop_assert_eq!(text::find(&haystack, &needle, true), haystack.windows(length).position(|window| window == needle));
    }
}

#[test]
fn only_ascii_letters_have_case() {
    assert!(Value::str("ÀРx").equals(&Value::str("ÀРX"), false));
    assert!(!Value::str("ÀРx").equals(&Value::str("àрx"), false));
    for (a, b) in (0..=255u8).flat_map(|a| (0..=255u8).map(move |b| (a, b))) {
        let is_same = a == b || a.is_ascii_alphabetic() && a ^ b == 0x20;
        for at in [0, 4, 8] {
            let [left, right] = [a, b].map(|byte| [&[0xd0; 8][..at], &[byte], &[0xd0; 8][at..]].concat());
            assert_eq!(text::eq_ignore_case(&left, &right), is_same);
            assert_eq!(text::cmp_ignore_case(&left, &right).is_eq(), is_same);
        }
    }
}

#[test]
fn floats_print_as_in_c() {
    let printed =
        [0.1, 1e15, 999_999_999_999_999.0, 1e-5, 0.0001, 1.0 / 3.0].map(|number| format_float(number, 15));
    assert_eq!(printed, ["0.1", "1e+15", "999999999999999", "1e-05", "0.0001", "0.333333333333333"]);
}

#[test]
fn a_small_part_does_not_keep_a_large_block() {
    let (mut text, mut list) = (Str::new([b'x'; 9000]), List::from(vec![Value::ZERO; 9000]));
    let large = (text.address(), list.address());
    for (kept, stays) in [(1..9000, true), (0..10, false)] {
        text.keep(kept.clone());
        list.keep(kept);
        assert_eq!([text.address() == large.0, list.address() == large.1], [stays; 2]);
    }
}

#[test]
fn a_freed_block_is_the_next_of_its_size_to_be_used() {
    let address_of_a_new_string = || Str::new("long enough to need a block").address();
    let first = address_of_a_new_string();
    // The allocator would give these the freed block, had it been handed back.
    let others: Vec<Vec<u8>> = (16..128).map(Vec::with_capacity).collect();
    assert_eq!(address_of_a_new_string(), first);
    drop(others);
}
