use std::io::Write;
use std::time::{Duration, SystemTime};

use stampede_tasks::records::{StackEntry, TaskBody};
use stampede_value::Dialect;

use super::*;

#[test]
fn both_written_formats_come_back_byte_for_byte() {
    for dump in [FORMAT_4, FORMAT_17] {
        assert_eq!(rewritten(&text(dump)), dump);
    }
}

#[test]
fn chains_become_lists_and_tasks_become_records() {
    let dump = load(&text(FORMAT_4)).unwrap();
    assert_eq!(dump.world.dialect(), Dialect::LambdaMoo);
    assert_eq!(dump.world[0].children().collect::<Vec<_>>(), [1, 3]);
    assert_eq!(dump.world[0].content_ids().collect::<Vec<_>>(), [1, 3]);
    assert_eq!(dump.waiting.connections, [(1, 0)]);
    let [fork, suspended] = &dump.waiting.tasks[..] else { panic!("two tasks") };
    assert_eq!(fork.due, Some(SystemTime::UNIX_EPOCH + Duration::from_secs(1_900_000_000)));
    assert_eq!(suspended.due, None);
    let TaskBody::Suspended { stack, .. } = &suspended.body else { panic!("a suspended task") };
    assert_eq!(stack.frames[0].progress.operands, [StackEntry::Catch(1), StackEntry::Finally(12)]);
    let builtin = stack.frames[0].builtin.as_ref().unwrap();
    assert_eq!((builtin.indirections, &builtin.name[..], &builtin.state[..]), (1, &b"move"[..], &[3, 0][..]));
}

/// One object and one suspended task, with the fields that the format has.
fn smallest_dump(format: u32) -> String {
    let since = |first: u32, fields: &'static str| if format >= first { fields } else { "" };
    let header = format!("** LambdaMOO Database, Format Version {format} **|");
    let links = match format {
        ..5 => "|7|0|-1|-1|-1|-1|-1|-1|".into(),
        _ => format!("7|0|1|-1|{}4|0|1|-1|4|0|", since(15, "10|0|")),
    };
    let (object, program) = (format!("#0|One|{links}1|run|0|173|-1|1|kept|1|0|42|0|5|"), "#0:0|return 1;|.|");
    let tasks = format!(
        "0 clocks|0 queued tasks|1 suspended tasks|5 6|{}0 -1 0|{}suspend();|.|0 variables|\
         0 rt_stack slots in use|0|-111|{}{}{}0 -7 -8 0 -9 0 0 -10 1|a|b|c|d|run|run|6|3 0|{}\
         1 active connections|0|",
        since(6, "10|0|"),
        since(3, "language version 3|"),
        since(11, "1|0|"),
        since(13, "1|0|"),
        since(16, "1|"),
        since(10, "0 interrupted tasks|"),
    );
    match format {
        0 => format!("1|1|0|1|0|{object}{program}{tasks}"),
        1..13 => format!("{header}1|1|0|1|0|{object}{program}{tasks}"),
        _ => format!("{header}1|0|0 values pending finalization|{tasks}1|{object}0|1|{program}"),
    }
}

#[test]
fn every_format_loads_and_is_written_in_its_dialect() {
    for format in 0..=17 {
        let dump = load(&text(&smallest_dump(format))).unwrap();
        assert_eq!((dump.format, property(&dump, "kept")), (format, Value::Int(42)));
        let again = load(&write(&dump)).unwrap();
        assert_eq!(again.format, if format <= 4 { 4 } else { 17 });
        assert_eq!((again.waiting.tasks[0].id, &again.waiting.connections[..]), (6, &[(0, 0)][..]));
    }
}

#[test]
fn the_way_a_file_was_saved_makes_no_difference() {
    let gzip = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    for dump in [FORMAT_4, FORMAT_17] {
        let (plain, crlf) = (text(dump), dump.replace('|', "\r\n"));
        let variants = [
            crlf.clone().into_bytes(),
            crlf.trim_end().into(),
            dump.replace('|', "\r").into(),
            [b"\xef\xbb\xbf", &plain[..]].concat(),
            plain[..plain.len() - 1].to_vec(),
            [&plain[..], b"\nnotes that the old servers ignore\n"].concat(),
            format!("\u{feff}{crlf}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            gzip(&plain),
            gzip(crlf.as_bytes()),
        ];
        for variant in variants {
            assert_eq!(rewritten(&variant), dump);
        }
    }
}

#[test]
fn a_world_changes_dialect_only_if_nothing_is_lost() {
    let load_as = |dump: &str, dialect| {
        let options = LoadOptions { dialect: Some(dialect), ..LoadOptions::default() };
        load_bytes(&text(dump), Path::new("test.db"), &options)
    };
    let upgraded = load(&write(&load_as(FORMAT_4, Dialect::ToastStunt).unwrap())).unwrap();
    assert_eq!((upgraded.format, upgraded.waiting.tasks.len()), (17, 2));
    assert_eq!(property(&upgraded, "text"), Value::str("caf\u{e9}"));
    let refused = load_as(FORMAT_17, Dialect::LambdaMoo).err().unwrap().to_string();
    assert!(refused.contains("the lambdamoo dialect cannot hold"), "{refused}");
}

#[test]
fn the_trailer_keeps_what_the_classic_form_cannot() {
    let mut dump = load(&text(FORMAT_4)).unwrap();
    let [fork, suspended] = &mut dump.waiting.tasks[..] else { panic!("two tasks") };
    fork.due = Some(SystemTime::UNIX_EPOCH + Duration::new(5_000_000_000, 123_000));
    fork.extras = Some(Value::Map([("kind", Value::str("timer"))].into_iter().collect()));
    let TaskBody::Suspended { stack, .. } = &mut suspended.body else { panic!("a suspended task") };
    (stack.is_portable, stack.local) = (false, Some(Value::Int(3)));
    stack.frames[0].builtin = None;

    let bytes = write(&dump);
    assert_eq!(load(&bytes).unwrap().waiting, dump.waiting);
    let written = String::from_utf8(bytes).unwrap();
    let (body, _) = written.split_once("** Stampede Trailer").unwrap();
    assert!(body.contains("\n0 3 2147483647 77\n") && body.contains("\n0 suspended tasks\n"));
    let newer = written.replace("Trailer, Format Version 1", "Trailer, Format Version 2");
    assert!(refusal(newer.as_bytes()).contains("a newer Stampede"));
    for length in body.len() + 1..written.len() - 1 {
        assert!(refusal(&written.as_bytes()[..length]).contains("trailer"), "cut at {length}");
    }
}
