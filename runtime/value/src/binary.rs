//! Binary strings, in which `~XX` stands for any byte.

use std::borrow::Cow;

use crate::Str;

/// `~XX`.
#[inline]
pub fn escaped(byte: u8) -> [u8; 3] {
    let digit = |value: u8| b"0123456789ABCDEF"[usize::from(value)];
    [b'~', digit(byte >> 4), digit(byte & 15)]
}

#[inline]
pub fn hex_byte(high: u8, low: u8) -> Option<u8> {
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

fn is_plain(byte: &u8) -> bool {
    (b' '..b'~').contains(byte)
}

pub fn encoded_length(bytes: &[u8]) -> usize {
    bytes.len() + 2 * bytes.iter().filter(|byte| !is_plain(byte)).count()
}

pub fn encode(bytes: &[u8]) -> Str {
    let length = encoded_length(bytes);
    if length == bytes.len() {
        return Str::new(bytes);
    }
    let mut text = Str::with_capacity(length);
    for run in bytes.split_inclusive(|byte| !is_plain(byte)) {
        match run.split_last() {
            Some((last, plain)) if !is_plain(last) => {
                text.push(plain);
                text.push(&escaped(*last));
            }
            _ => text.push(run),
        }
    }
    text
}

/// None if a `~` is not followed by two hexadecimal digits.
pub fn decode(mut text: &[u8]) -> Option<Cow<'_, [u8]>> {
    if !text.contains(&b'~') {
        return Some(Cow::Borrowed(text));
    }
    let mut bytes = Vec::with_capacity(text.len());
    while let Some(tilde) = crate::text::find_either(b'~', b'~', text) {
        let [_, high, low, ref rest @ ..] = text[tilde..] else { return None };
        bytes.extend_from_slice(&text[..tilde]);
        bytes.push(hex_byte(high, low)?);
        text = rest;
    }
    bytes.extend_from_slice(text);
    Some(Cow::Owned(bytes))
}
