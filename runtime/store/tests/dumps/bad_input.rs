use super::*;

fn refusal_with(dump: &str, good: &str, bad: &str) -> String {
    assert!(dump.contains(good));
    refusal(&text(&dump.replacen(good, bad, 1)))
}

#[test]
fn a_refusal_names_the_file_the_line_and_the_cause() {
    assert_eq!(
        refusal_with(FORMAT_4, "System||16|", "System||x16|"),
        "test.db, line 10: in object #0: expected an object's flags, found \"x16\". The file is damaged, or \
         comes from a fork of the server that gives format 4 another layout"
    );
    assert_eq!(refusal(b""), "test.db, line 1: the file is empty");
    assert!(refusal(FORMAT_4.replace('|', " \n").as_bytes()).contains("spaces added"));
    assert!(refusal(b"<html>\n").contains("not a MOO database"));
    assert!(refusal_with(FORMAT_4, "Version 4", "Version 18").contains("format 18 is unknown"));
    assert!(refusal_with(FORMAT_4, "|0|7|1|1|", "|23|7|1|1|").contains("23 is not a type"));
    assert!(refusal_with(FORMAT_4, "#0:0", "#0:9").contains("no such verb"));
    assert!(refusal_with(FORMAT_17, "r 0", "r 1").contains("waif"));
    let missing = stampede_store::load(Path::new("no/such.db"), &LoadOptions::default()).err().unwrap();
    assert!(missing.to_string().starts_with("no/such.db: cannot read the database: No such file"));
}

#[test]
fn a_dump_cut_off_anywhere_is_refused() {
    for (dump, whole) in [(FORMAT_4, FORMAT_4.len() - " 0|".len()), (FORMAT_17, FORMAT_17.len() - 1)] {
        for length in 1..whole {
            let message = refusal(&text(dump)[..length]);
            assert!(
                message.starts_with("test.db, line ") && message.contains("cut off"),
                "{length}: {message}"
            );
        }
    }
}

#[test]
fn no_number_can_make_loading_panic_or_run_away() {
    for dump in [FORMAT_4, FORMAT_17] {
        let mut refused = 0;
        for (start, _) in dump.match_indices(['|', ' ', '#', ':']) {
            let digits =
                dump[start + 1..].find(|next: char| next != '-' && !next.is_ascii_digit()).unwrap_or(0);
            for lie in ["-5", "0", "3", "4000000000", "9223372036854775807", "-9223372036854775808"] {
                let lying = format!("{}{lie}{}", &dump[..=start], &dump[start + 1 + digits..]);
                match load(&text(&lying)) {
                    Ok(loaded) => {
                        drop(load(&write(&loaded)).unwrap_or_else(|error| panic!("{lying}: {error}")))
                    }
                    Err(_) => refused += 1,
                }
            }
        }
        assert!(refused > 100);
    }
}

#[test]
fn links_to_missing_objects_are_repaired_and_cycles_are_refused() {
    let dangling = load(&text(&FORMAT_4.replace("Thing||0|1|0|-1|", "Thing||0|1|0|2|"))).unwrap();
    assert_eq!(dangling.repairs, ["#3.contents = #2 <invalid> ... fixed."]);
    let cycle = refusal_with(FORMAT_4, "Thing||0|1|0|-1|-1|0|-1|-1|", "Thing||0|1|0|-1|-1|0|-1|1|");
    assert!(cycle.ends_with("Cycle in `child' chain of #0"), "{cycle}");
    let mistyped = refusal_with(FORMAT_17, "System|7|0|1|-1|", "System|7|0|0|-1|");
    assert!(mistyped.ends_with("#0.location is not an object."), "{mistyped}");
}

#[test]
fn an_anonymous_object_that_was_never_saved_is_invalid() {
    let dump = load(&text(&FORMAT_17.replace("|12|1|3|3|", "|12|99|3|3|"))).unwrap();
    let held = property(&dump, "held");
    assert_eq!(held.as_list().unwrap()[2].as_anon().unwrap().slot.get(), u32::MAX);
}

#[test]
fn missing_property_values_are_made_up_only_within_a_limit() {
    let line_of_descent = |count: i64| {
        let object = |id| {
            let child = if id + 1 < count { id + 1 } else { -1 };
            format!("#{id}|||0|0|-1|-1|-1|{}|{child}|-1|0|1|p{id}|0|", id - 1)
        };
        let objects: String = (0..count).map(object).collect();
        text(&format!(
            "** LambdaMOO Database, Format Version 4 **|{count}|0|0|0|{objects}0 clocks|0 queued tasks|0 suspended tasks|"
        ))
    };
    assert_eq!(
        load(&line_of_descent(3)).unwrap().repairs[2],
        "#2 has 0 property values for 3 properties ... fixed."
    );
    assert!(refusal(&line_of_descent(20_000)).contains("More than 1000000 property values are missing"));
}

#[test]
fn an_endless_device_is_refused() {
    let refused = stampede_store::load(Path::new("/dev/zero"), &LoadOptions::default()).err().unwrap();
    assert!(refused.to_string().contains("not a MOO database"));
}
