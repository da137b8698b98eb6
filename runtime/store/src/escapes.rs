//! How a dump holds the strings that would break it.
//!
//! A line break would end a string early, and the old servers stop at a zero byte. Each is written as
//! a control character that nobody types, then `~` and its code. That needs no trailer to undo, so the
//! string also survives a stay on an old server.

use memchr::{memchr, memchr3};

pub(crate) const MARK: u8 = 0x1e;
const SPELLINGS: [(u8, &[u8]); 3] = [(b'\n', b"\x1e~0A"), (0, b"\x1e~00"), (MARK, b"\x1e~1E")];
/// Starts the string that stands in for a value kept in the trailer. Its number follows.
pub(crate) const OMITTED: &[u8] = b"\x1e~~ omitted value ";

#[inline]
pub(crate) fn is_plain(text: &[u8]) -> bool {
    memchr3(b'\n', 0, MARK, text).is_none()
}

fn spelling_at(text: &[u8]) -> Option<(u8, &'static [u8])> {
    SPELLINGS.into_iter().find(|(_, spelling)| text.starts_with(spelling))
}

pub(crate) fn escape(text: &[u8]) -> Vec<u8> {
    let mut line = Vec::with_capacity(text.len() + 8);
    for (index, &byte) in text.iter().enumerate() {
        let rest = &text[index..];
        let is_harmless = byte == MARK && spelling_at(rest).is_none() && !rest.starts_with(OMITTED);
        match SPELLINGS.iter().find(|(escaped, _)| *escaped == byte) {
            Some((_, spelling)) if !is_harmless => line.extend_from_slice(spelling),
            _ => line.push(byte),
        }
    }
    line
}

pub(crate) fn unescape(mut line: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(line.len());
    while let Some(mark) = memchr(MARK, line) {
        text.extend_from_slice(&line[..mark]);
        let (byte, spelling) = spelling_at(&line[mark..]).unwrap_or((MARK, &[MARK]));
        text.push(byte);
        line = &line[mark + spelling.len()..];
    }
    text.extend_from_slice(line);
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_string_of_awkward_bytes_comes_back() {
        let alphabet = b"\n\0\x1e~0A1E";
        for number in 0..alphabet.len().pow(5) {
            let text: Vec<u8> =
                (0..5).map(|place| alphabet[number / alphabet.len().pow(place) % alphabet.len()]).collect();
            let line = escape(&text);
            assert!(!line.contains(&b'\n') && !line.contains(&0));
            assert_eq!(unescape(&line), text);
        }
    }

    #[test]
    fn a_string_cannot_pose_as_an_omitted_value() {
        assert!(!escape(OMITTED).starts_with(OMITTED));
        assert_eq!(unescape(&escape(OMITTED)), OMITTED);
    }
}
