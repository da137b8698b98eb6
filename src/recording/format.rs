//! The lines of a recording: the header, and then `CHECKSUM SECONDS CONNECTION KIND [TEXT]`.
//!
//! A checksum covers its own line and no other, so that whole lines can be deleted by hand.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::{Action, Login};

pub const HEADER: &str = "** Stampede recording, format 1 **";
const BEFORE_VERSION: &[u8] = b"** Stampede recording, format ";
const VERSION: u64 = 1;

/// The longest line of input that a recording holds.
pub const MAX_TEXT_BYTES: usize = 1 << 20;
/// Each byte of the text may be escaped as four, and the other fields are short.
pub const MAX_LINE_BYTES: usize = 4 * MAX_TEXT_BYTES + 256;

const CHECKSUM_DIGITS: usize = 8;

pub struct Entry {
    pub at: Duration,
    pub connection: u64,
    /// None for a note, which is for people to read.
    pub action: Option<Action>,
}

/// Whether a file's first line is our header. A damaged one, or one of a later version, is an error.
pub fn is_header(line: &[u8]) -> anyhow::Result<bool> {
    let Some(rest) = line.strip_prefix(BEFORE_VERSION) else { return Ok(false) };
    match rest.trim_ascii_end().strip_suffix(b" **").and_then(number) {
        Some(VERSION) => Ok(true),
        Some(later @ VERSION..) => bail!(
            "the recording is in format {later}, and this Stampede knows only format {VERSION}; \
             use the Stampede that made it, or a later one"
        ),
        _ => bail!("the header is damaged; it should be `{HEADER}`"),
    }
}

/// Whether a line begins as an entry does, intact or not.
pub fn resembles_entry(line: &[u8]) -> bool {
    let mut rest = line;
    checksum(field(&mut rest)).is_some()
        && seconds(field(&mut rest)).is_some()
        && number(field(&mut rest)).is_some()
}

pub fn write_event(file: &mut Vec<u8>, at: Duration, connection: u64, action: &Action) {
    match action {
        Action::Open => write_entry(file, at, connection, "open", b""),
        Action::Input(text) => write_entry(file, at, connection, "input", text),
        Action::Withheld => write_entry(file, at, connection, "withheld", b""),
        Action::Close => write_entry(file, at, connection, "close", b""),
        Action::Login(login) => {
            let kind = if login.is_new { "create" } else { "connect" };
            let player = login.player.map_or("?".into(), |player| format!("#{player}"));
            let password = if login.has_password { "password" } else { "no-password" };
            write_entry(file, at, connection, &format!("{kind} {player} {password}"), &login.name);
        }
    }
}

pub fn write_note(file: &mut Vec<u8>, at: Duration, note: &str) {
    write_entry(file, at, 0, "note", note.as_bytes());
}

fn write_entry(file: &mut Vec<u8>, at: Duration, connection: u64, kind: &str, text: &[u8]) {
    let mut body = format!("{}.{:03} {connection} {kind}", at.as_secs(), at.subsec_millis());
    if !text.is_empty() {
        body.push(' ');
        escape(text, &mut body);
    }
    writeln!(file, "{:08x} {body}", crc32fast::hash(body.as_bytes())).expect("a vector takes all");
}

pub fn parse_entry(line: &[u8]) -> anyhow::Result<Entry> {
    // A space that belongs to the text is escaped.
    let mut rest = line.trim_ascii_end();
    let expected = checksum(field(&mut rest)).context("the line does not begin with a checksum")?;
    ensure!(crc32fast::hash(rest) == expected, "the line does not match its checksum");
    let at = seconds(field(&mut rest)).context("the time is not seconds with three decimals")?;
    let connection = number(field(&mut rest)).context("the connection is not a number")?;
    let action = match field(&mut rest) {
        b"note" => None,
        b"open" => Some(Action::Open),
        b"connect" => Some(Action::Login(parse_login(rest, false)?)),
        b"create" => Some(Action::Login(parse_login(rest, true)?)),
        b"input" => Some(Action::Input(unescape(rest)?)),
        b"withheld" => Some(Action::Withheld),
        b"close" => Some(Action::Close),
        _ => bail!("the kind of event is unknown"),
    };
    Ok(Entry { at, connection, action })
}

fn parse_login(mut rest: &[u8], is_new: bool) -> anyhow::Result<Login> {
    let player = match field(&mut rest) {
        b"?" => None,
        object => {
            let digits = object.strip_prefix(b"#").and_then(|digits| str::from_utf8(digits).ok());
            Some(digits.and_then(|digits| digits.parse().ok()).context("the player is neither #N nor ?")?)
        }
    };
    let has_password = match field(&mut rest) {
        b"password" => true,
        b"no-password" => false,
        _ => bail!("the login says neither `password` nor `no-password`"),
    };
    Ok(Login { name: unescape(rest)?, player, is_new, has_password })
}

/// Takes what comes before the next space, and the space.
fn field<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
    let (field, after) = rest.split_at(memchr::memchr(b' ', rest).unwrap_or(rest.len()));
    *rest = after.get(1..).unwrap_or_default();
    field
}

fn number(digits: &[u8]) -> Option<u64> {
    str::from_utf8(digits).ok().filter(|_| digits.iter().all(u8::is_ascii_digit))?.parse().ok()
}

fn hexadecimal(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |sum, &digit| Some(sum << 4 | char::from(digit).to_digit(16)?))
}

fn checksum(digits: &[u8]) -> Option<u32> {
    hexadecimal(digits).filter(|_| digits.len() == CHECKSUM_DIGITS)
}

/// At most 136 years, so that no sum of times overflows.
fn seconds(text: &[u8]) -> Option<Duration> {
    let (whole, [b'.', thousandths @ ..]) = text.split_last_chunk::<4>()? else { return None };
    let whole = u32::try_from(number(whole)?).ok()?;
    Some(Duration::from_secs(whole.into()) + Duration::from_millis(number(thousandths)?))
}

/// Leaves UTF-8 that a terminal shows as it is, and that an editor keeps.
fn escape(text: &[u8], line: &mut String) {
    let in_digits =
        |bytes: &[u8], line: &mut String| line.extend(bytes.iter().map(|b| format!("\\x{b:02x}")));
    for chunk in text.utf8_chunks() {
        for character in chunk.valid().chars() {
            let moves_text = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if character == '\\' {
                line.push_str(r"\\");
            } else if character.is_control() || moves_text {
                in_digits(character.encode_utf8(&mut [0; 4]).as_bytes(), line);
            } else {
                line.push(character);
            }
        }
        in_digits(chunk.invalid(), line);
    }
    if line.ends_with(' ') {
        line.pop();
        in_digits(b" ", line);
    }
}

fn unescape(mut rest: &[u8]) -> anyhow::Result<Vec<u8>> {
    let mut text = Vec::with_capacity(rest.len());
    loop {
        let (byte, after) = match rest {
            [] => return Ok(text),
            [b'\\', b'\\', after @ ..] => (b'\\', after),
            [b'\\', b'x', high, low, after @ ..] if let Some(byte) = hexadecimal(&[*high, *low]) => {
                (byte as u8, after)
            }
            [b'\\', ..] => bail!(r"a backslash begins neither \\ nor \xNN"),
            [byte, after @ ..] => (*byte, after),
        };
        ensure!(!matches!(byte, b'\r' | b'\n'), "the text holds a line ending");
        text.push(byte);
        rest = after;
    }
}
