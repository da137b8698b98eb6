use super::*;

/// Written when format 1 was released. It must always open, so never change it.
const SAMPLE: &str = include_str!("sample-1.txt");

fn read(bytes: impl AsRef<[u8]>) -> Result<(Vec<Event>, Reader), String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut reader = Reader::open(file.path()).map_err(|error| format!("{error:#}"))?;
    let events = reader.by_ref().collect::<Result<_, _>>().map_err(|error| format!("{error:#}"))?;
    Ok((events, reader))
}

fn events(bytes: impl AsRef<[u8]>) -> Vec<Event> {
    read(bytes).unwrap().0
}

fn actions(bytes: impl AsRef<[u8]>) -> Vec<Action> {
    events(bytes).into_iter().map(|event| event.action).collect()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, cause: &str) {
    let message = read(bytes).err().expect("it was accepted");
    assert!(message.contains(cause), "{message}");
}

fn input(text: impl AsRef<[u8]>) -> Action {
    Action::Input(text.as_ref().into())
}

fn login(name: &str, player: Option<i64>, is_new: bool, has_password: bool) -> Action {
    Action::Login(Login { name: name.into(), player, is_new, has_password })
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn format_1_is_read_and_written() {
    let expected = [
        (1250, 1, Action::Open),
        (2000, 1, input("who")),
        (3100, 1, login("Wizard", Some(2), false, true)),
        (4000, 2, Action::Open),
        (4500, 2, login("Ann Other", None, true, false)),
        (5000, 1, input(b"say caf\xc3\xa9 \\ \t\xe9 ")),
        (5000, 2, input("")),
        (6020, 2, Action::Withheld),
        (7000, 1, input(format!("@password {STAND_IN} {STAND_IN}"))),
        (61999, 2, Action::Close),
    ];
    let (events, reader) = read(SAMPLE).unwrap();
    assert!(!reader.is_plain() && !reader.is_cut_off());
    assert_eq!(events.len(), expected.len());
    let mut written = Vec::new();
    for ((event, line), (milliseconds, connection, action)) in events.into_iter().zip(3..).zip(expected) {
        let at = Duration::from_millis(milliseconds);
        format::write_event(&mut written, at, connection, &action);
        assert_eq!(event, Event { line, at, connection, action });
    }
    assert!(SAMPLE.as_bytes().ends_with(&written));
}

#[test]
fn every_byte_of_input_comes_back_from_a_printable_file() {
    let text: Vec<u8> =
        (0..=255).filter(|byte| !b"\r\n".contains(byte)).chain("\u{9b}\u{202e}".bytes()).collect();
    let mut file = format!("{}\n", format::HEADER).into_bytes();
    format::write_event(&mut file, Duration::ZERO, 1, &input(&text));
    assert!(file.iter().all(|byte| matches!(byte, b'\n' | b' '..=b'~')));
    assert_eq!(actions(file), [Action::Open, input(text)]);
}

#[test]
fn a_recording_survives_an_editor() {
    let saved = [
        SAMPLE.replace('\n', "\r\n").into_bytes(),
        SAMPLE.replace('\n', "  \n").into_bytes(),
        SAMPLE.replace('\n', "\r").into_bytes(),
        format!("\u{feff}{}", SAMPLE.trim_end()).into_bytes(),
        format!("{SAMPLE}\n# The end.\n").into_bytes(),
        utf16(&format!("\u{feff}{SAMPLE}")),
    ];
    for file in saved {
        assert_eq!(events(file), events(SAMPLE));
    }
}

#[test]
fn a_file_cut_anywhere_gives_its_whole_lines() {
    let all = events(SAMPLE);
    for length in 1..SAMPLE.len() {
        let (kept, lost) = SAMPLE.as_bytes().split_at(length);
        let ended_lines = kept.iter().filter(|&&byte| byte == b'\n').count();
        for zeros in [0, 1, 20_000] {
            let (events, reader) = read([kept, &vec![0; zeros]].concat()).unwrap();
            let lacks_only_ending = zeros == 0 && lost[0] == b'\n' && ended_lines > 0;
            let whole_lines = ended_lines + usize::from(lacks_only_ending);
            assert_eq!(events, all[..whole_lines.saturating_sub(2)], "{length} and {zeros}");
            let is_whole = lacks_only_ending || (zeros == 0 && kept.ends_with(b"\n"));
            assert_eq!((reader.is_cut_off(), reader.is_plain()), (!is_whole, false), "{length} and {zeros}");
        }
    }
    let (events, reader) = read([SAMPLE.as_bytes(), &vec![0; 2 * format::MAX_LINE_BYTES]].concat()).unwrap();
    assert!(events == all && reader.is_cut_off());
}

#[test]
fn a_changed_byte_is_refused_with_its_position() {
    // Without its last line ending, the file is one that was cut off.
    for index in 0..SAMPLE.len() - 1 {
        let before = &SAMPLE.as_bytes()[..index];
        let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        let offset = before.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        for flip in [0x01, 0x10, 0x80] {
            let mut file = SAMPLE.as_bytes().to_vec();
            file[index] ^= flip;
            assert_refused(file, &format!("line {line}, at byte {offset}"));
        }
    }
}

#[test]
fn deleted_lines_leave_each_connection_opened_first() {
    let without =
        |word: &str| SAMPLE.split_inclusive('\n').filter(|line| !line.contains(word)).collect::<String>();
    assert_eq!(actions(without(" open")), actions(SAMPLE));
    let header = format::HEADER;
    let last = SAMPLE.lines().last().unwrap();
    assert_eq!(actions(format!("{header}\n{last}\n")), []);
    let twice = events(format!("{SAMPLE}{}", without(header)));
    assert!(twice.is_sorted_by_key(|event| event.at));
    assert_eq!([&twice[10].action, &twice[11].action], [&Action::Close, &Action::Open]);
}

#[test]
fn other_files_are_refused() {
    assert_refused(SAMPLE.replace("format 1", "format 2"), "use the Stampede that made it");
    assert_refused(SAMPLE.split_once('\n').unwrap().1, "header is damaged or missing");
    assert_refused("** LambdaMOO Database, Format Version 4 **\n3\n", "is a database");
    assert_refused(b"\x1f\x8b\x08\0look\n", "binary");
    assert_refused([0; 100], "binary");
    assert_refused(format!("{}\0", "look\n".repeat(5000)), "line 5001, at byte 25000");
    assert_refused("x".repeat(format::MAX_LINE_BYTES + 1), "longer than");
    assert_refused("", "empty");
    assert_refused("# Nothing.\n\n", "no command");
}

#[test]
fn a_plain_file_is_one_player() {
    let text = "# A tour.\r\n\r\nlook\r\n#20:foo é";
    for file in [text.into(), utf16(text), format!("\u{feff}{text}").into()] {
        let (events, reader) = read(&file).unwrap();
        assert!(reader.is_plain() && !reader.is_cut_off());
        assert_eq!(events.iter().map(|event| event.line).collect::<Vec<_>>(), [3, 3, 3, 4]);
        assert_eq!(
            actions(file),
            [Action::Open, login("", None, false, false), input("look"), input("#20:foo é")]
        );
    }
    assert_eq!(actions("co Ann\nco x")[1..], [login("Ann", None, false, false), input("co x")]);
    assert_eq!(actions("CREATE \"A B\" secret")[1..], [login("A B", None, true, true)]);
}
