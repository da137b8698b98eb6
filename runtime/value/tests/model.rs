//! Lists, strings, maps and searches against plain models of them.

use std::collections::BTreeMap;

use proptest::prelude::*;
use stampede_value::{List, Map, Str, Value, binary, format_float, hash_of_values, live_heap_values, text};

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

/// C's `%.*g`, from the standard library's exact digits.
fn printed_slowly(number: f64, precision: usize) -> String {
    let scientific = format!("{number:.*e}", precision - 1);
    let (digits, exponent) = scientific.split_once('e').unwrap();
    let exponent: i32 = exponent.parse().unwrap();
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    match (-4..precision as i32).contains(&exponent) {
        true => trimmed(&format!("{number:.*}", (precision as i32 - 1 - exponent) as usize)),
        false => format!("{}e{exponent:+03}", trimmed(digits)),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_list_is_a_vector_that_knows_its_size(start in prop::collection::vec(any::<u8>(), 0..150), edits in prop::collection::vec((0..11, any::<u8>(), any::<usize>()), 0..120)) {
        let at_first = live_heap_values();
        {
            let mut model: Vec<Value> = start.into_iter().map(sample).collect();
            let (mut list, mut copies) = (List::from_slice(&model), Vec::new());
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
                    8 => prop_assert_eq!(list.remove(at / 16), model.remove(at / 16)),
                    9 => { copies.extend((seed % 2 == 0).then(|| (list.clone(), model.clone()))); list.reverse(); model.reverse() }
                    _ => copies.push((list.clone(), model.clone())),
                }
                prop_assert_eq!(list.item_bytes(), model.iter().map(Value::bytes).sum::<usize>());
                prop_assert_eq!(list.is_shallow(), model.iter().all(|item| item.as_list().is_none()));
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
    fn a_long_string_can_be_eaten_from_the_front(length in 100..1500_usize, bites in prop::collection::vec((0..40_usize, 0..3_usize, 0..12), 0..60)) {
        let at_first = live_heap_values();
        {
            let mut model: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
            let (mut text, mut copies) = (Str::new(&model), Vec::new());
            for (front, back, then) in bites {
                let kept = front.min(model.len())..model.len().saturating_sub(back).max(front.min(model.len()));
                text.keep(kept.clone());
                model = model[kept].to_vec();
                match then {
                    0 => copies.push((text.clone(), model.clone())),
                    1 => { text.push(b"more"); model.extend(b"more") }
                    2 => { text.bytes_mut().reverse(); model.reverse() }
                    _ => {}
                }
                prop_assert_eq!(text.as_bytes(), &model[..]);
                prop_assert_eq!(text.folded_hash(), Str::new(&model).folded_hash());
            }
            prop_assert!(copies.iter().all(|(text, model)| text.as_bytes() == model));
        }
        prop_assert_eq!(live_heap_values(), at_first);
    }

    #[test]
    fn what_a_string_has_lost_does_not_count_in_comparisons(left in "[aAb@`]{0,12}", right in "[aAb@`]{0,12}", length in 0..11_usize) {
        let [left, right] = [left, right].map(|whole| {
            let mut text = Str::concat(whole.as_bytes(), b"");
            text.keep(0..length.min(whole.len()));
            text
        });
        let capitals = Str::new(left.to_ascii_uppercase());
        for other in [&right, &capitals, &Str::new(&left)] {
            prop_assert_eq!(left == *other, left.as_bytes() == other.as_bytes());
            prop_assert_eq!(left.eq_ignore_case(other), left.eq_ignore_ascii_case(other));
        }
    }

    #[test]
    fn lists_are_equal_if_their_items_are(seeds in prop::collection::vec(any::<u8>(), 1..200), changed in any::<usize>(), other in any::<u8>(), depth in 0..4) {
        let at = changed % seeds.len();
        let nested = |item: Value| (0..depth).fold(item, |inner, _| Value::list([Value::ZERO, inner]));
        let left: List = seeds.iter().map(|seed| nested(sample(*seed))).collect();
        let shouted = sample(seeds[at]).as_str().map(|text| Value::str(text.to_ascii_uppercase()));
        for item in shouted.into_iter().chain([sample(other), sample(seeds[at])]) {
            let mut right: List = seeds.iter().map(|seed| nested(sample(*seed))).collect();
            right.set(at, nested(item.clone()));
            for case_matters in [false, true] {
                prop_assert_eq!(left.equals(&right, case_matters), item.equals(&sample(seeds[at]), case_matters));
            }
            prop_assert!(!left.equals(&right, false) || hash_of_values(&left) == hash_of_values(&right));
        }
    }

    #[test]
    fn a_binary_string_escapes_just_what_is_not_plain(bytes in prop::collection::vec(prop_oneof![b' '..b'~', b' '..b'~', any::<u8>()], 0..60)) {
        let spelt = |byte: &u8| if (b' '..b'~').contains(byte) { char::from(*byte).to_string() } else { format!("~{byte:02X}") };
        let expected: String = bytes.iter().map(spelt).collect();
        prop_assert_eq!(binary::encoded_length(&bytes), expected.len());
        prop_assert_eq!(binary::encode(&bytes), Str::from(expected));
    }

    #[test]
    fn floats_have_their_exact_digits(wild in prop::num::f64::NORMAL, whole in any::<i64>(), shift in 0..64, scale in -25..25) {
        let decimal = (whole >> shift) as f64;
        for number in [wild, decimal * 10_f64.powi(scale), decimal * 2_f64.powi(scale), 10_f64.powi(scale).next_down()] {
            for precision in 1..=19 {
                prop_assert_eq!(format_float(number, precision), printed_slowly(number, precision));
            }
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
    let blocks = [text.address(), list.address()];
    for (kept, stays) in [(100..9000, true), (0..200, false)] {
        text.keep(kept.clone());
        list.keep(kept);
        // Cutting off the start moves the header up within the block.
        let is_within = |address: usize, block: usize| (block..block + 9000).contains(&address);
        assert_eq!([is_within(text.address(), blocks[0]), is_within(list.address(), blocks[1])], [stays; 2]);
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
