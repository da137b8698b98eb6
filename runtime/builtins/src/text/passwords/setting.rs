//! The scheme and strength at the start of a salt, as ToastStunt reads and writes them.

use std::ops::RangeInclusive;

use base64::Engine;
use base64::engine::{GeneralPurpose, general_purpose::NO_PAD};

use crate::text::number_text::leading_int;

pub const ALPHABET: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
pub const DEFAULT_BCRYPT_COST: u32 = 5;
/// A salt's last letter has four bits to spare, which the C library ignores.
pub const BCRYPT_BASE64: GeneralPurpose =
    GeneralPurpose::new(&base64::alphabet::BCRYPT, NO_PAD.with_decode_allow_trailing_bits(true));

/// The value of a letter of the alphabet.
pub fn digit(letter: u8) -> Option<u64> {
    memchr::memchr(letter, ALPHABET).map(|value| value as u64)
}

/// The number that a few letters spell, least significant first.
pub fn little_endian(letters: &[u8]) -> Option<u64> {
    letters.iter().try_rfold(0, |number, letter| Some(number << 6 | digit(*letter)?))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scheme {
    Md5,
    Sha2,
    Bcrypt,
    /// DES, or something that is left to `unix_crypt` to judge.
    Other,
}

pub struct Setting<'a> {
    pub scheme: Scheme,
    pub strength: Option<u32>,
    tag: &'a [u8],
}

impl<'a> Setting<'a> {
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let (scheme, strength, rest) = match text {
            [b'$', b'1', b'$', rest @ ..] => (Scheme::Md5, None, rest),
            [b'$', b'5' | b'6', b'$', rest @ ..] => {
                (Scheme::Sha2, strength(rest, "rounds=", 1000..=999_999_999)?, rest)
            }
            // ToastStunt refuses this after any first byte, and so cannot check one DES hash in twenty.
            [b'$', b'1' | b'5' | b'6', _, ..] => return None,
            [b'$', b'2', b'a' | b'x' | b'y', b'$', rest @ ..] => {
                (Scheme::Bcrypt, strength(rest, "", 4..=31)?, rest)
            }
            _ => (Scheme::Other, None, text),
        };
        Some(Setting { scheme, strength, tag: &text[..text.len() - rest.len()] })
    }

    /// None if there are too few random bytes, or the scheme is only kept for checking old hashes.
    pub fn with_salt(&self, random: &[u8]) -> Option<Vec<u8>> {
        let letters = |most_bytes: usize| {
            let triples = random[..random.len().min(most_bytes)].as_chunks::<3>().0;
            let words =
                triples.iter().map(|[low, middle, high]| u32::from_le_bytes([*low, *middle, *high, 0]));
            let letters =
                words.flat_map(|word| [0, 6, 12, 18].map(|shift| ALPHABET[(word >> shift) as usize & 63]));
            (!triples.is_empty()).then(|| letters.collect::<Vec<u8>>())
        };
        let (strength, salt) = match self.scheme {
            Scheme::Other => {
                (None, random.get(..2)?.iter().map(|byte| ALPHABET[usize::from(byte & 63)]).collect())
            }
            Scheme::Md5 => (None, letters(6)?),
            Scheme::Sha2 => (self.strength.map(|rounds| format!("rounds={rounds}$")), letters(12)?),
            Scheme::Bcrypt if self.tag == b"$2x$" => return None,
            Scheme::Bcrypt => (
                Some(format!("{:02}$", self.strength.unwrap_or(DEFAULT_BCRYPT_COST))),
                BCRYPT_BASE64.encode(random.get(..16)?).into_bytes(),
            ),
        };
        Some([self.tag, strength.unwrap_or_default().as_bytes(), &salt].concat())
    }
}

/// Whatever comes before the last `$` must be the label and a number in range.
fn strength(text: &[u8], label: &str, allowed: RangeInclusive<i64>) -> Option<Option<u32>> {
    let Some(end) = memchr::memrchr(b'$', text) else { return Some(None) };
    let (number, rest) = leading_int(text[..end].strip_prefix(label.as_bytes())?)?;
    (text.len() >= 3 && rest.is_empty() && allowed.contains(&number)).then_some(Some(number as u32))
}
