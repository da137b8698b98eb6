//! Binary strings, in which `~XX` stands for any byte.

use std::borrow::Cow;

use crate::Str;
use crate::text::{HIGH_BITS, at_least};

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

/// Of eight bytes at once, the high bit of each that is not plain.
#[inline(always)]
fn not_plain_bits(word: &[u8; 8]) -> u64 {
    let word = u64::from_le_bytes(*word);
    (word | at_least(word, b'~') | !at_least(word, b' ')) & HIGH_BITS
}

fn first_not_plain(bytes: &[u8]) -> Option<usize> {
    let plain = 8 * bytes.as_chunks().0.iter().take_while(|word| not_plain_bits(word) == 0).count();
    bytes[plain..].iter().position(|byte| !is_plain(byte)).map(|at| plain + at)
}

pub fn encoded_length(bytes: &[u8]) -> usize {
    let (words, tail) = bytes.as_chunks();
    let in_words: usize = words.iter().map(|word| not_plain_bits(word).count_ones() as usize).sum();
    bytes.len() + 2 * (in_words + tail.iter().filter(|byte| !is_plain(byte)).count())
}

pub fn encode(bytes: &[u8]) -> Str {
    let length = encoded_length(bytes);
    if length == bytes.len() {
        return Str::new(bytes);
    }
    let mut text = Str::with_capacity(length);
    let mut rest = bytes;
    while let Some(at) = first_not_plain(rest) {
        text.push(&rest[..at]);
        text.push(&escaped(rest[at]));
        rest = &rest[at + 1..];
    }
    text.push(rest);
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
