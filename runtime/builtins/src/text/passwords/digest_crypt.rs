//! The `$1$`, `$5$` and `$6$` schemes. Their salts need not be letters and digits.

use md5::Md5;
use sha2::{Digest, Sha256, Sha512};

use super::setting::ALPHABET;

const MD5_ROUNDS: u32 = 1000;
const DEFAULT_SHA_ROUNDS: u32 = 5000;

// The order in which each scheme writes the digest's bytes, least significant first.
const MD5_ORDER: [usize; 16] = [12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11];
const SHA256_ORDER: [usize; 32] = [
    20, 10, 0, 11, 1, 21, 2, 22, 12, 23, 13, 3, 14, 4, 24, 5, 25, 15, 26, 16, 6, 17, 7, 27, 8, 28, 18, 29,
    19, 9, 30, 31,
];
const SHA512_ORDER: [usize; 64] = [
    42, 21, 0, 1, 43, 22, 23, 2, 44, 45, 24, 3, 4, 46, 25, 26, 5, 47, 48, 27, 6, 7, 49, 28, 29, 8, 50, 51,
    30, 9, 10, 52, 31, 32, 11, 53, 54, 33, 12, 13, 55, 34, 35, 14, 56, 57, 36, 15, 16, 58, 37, 38, 17, 59,
    60, 39, 18, 19, 61, 40, 41, 20, 62, 63,
];

fn digest<D: Digest>(parts: &[&[u8]]) -> Vec<u8> {
    parts.iter().fold(D::new(), |hasher, part| hasher.chain_update(part)).finalize().to_vec()
}

fn repeated(bytes: &[u8], length: usize) -> Vec<u8> {
    bytes.iter().copied().cycle().take(length).collect()
}

/// `one` or `zero` for each bit of the number, lowest first.
fn by_bits(number: usize, one: &[u8], zero: &[u8]) -> Vec<u8> {
    let bits = 0..usize::BITS - number.leading_zeros();
    bits.flat_map(|bit| if (number >> bit) & 1 == 1 { one } else { zero }).copied().collect()
}

fn stretch<D: Digest>(start: Vec<u8>, password: &[u8], salt: &[u8], rounds: u32) -> Vec<u8> {
    (0..rounds).fold(start, |last, round| {
        let unless_multiple = |of, part| if round.is_multiple_of(of) { &[][..] } else { part };
        let ends = if round.is_multiple_of(2) { [&last[..], password] } else { [password, &last[..]] };
        digest::<D>(&[ends[0], unless_multiple(3, salt), unless_multiple(7, password), ends[1]])
    })
}

fn encode(digest: &[u8], order: &[usize]) -> String {
    let letters = |group: &[usize]| {
        let word = group.iter().rfold(0, |word, index| word << 8 | usize::from(digest[*index]));
        (0..=group.len()).map(move |place| char::from(ALPHABET[(word >> (6 * place)) & 63]))
    };
    order.chunks(3).flat_map(letters).collect()
}

/// `text` is ASCII.
fn salt_of(text: &str, most: usize) -> &str {
    &text[..text.find('$').unwrap_or(text.len()).min(most)]
}

/// `setting` is what follows `$1$`.
pub fn md5(password: &[u8], setting: &str) -> String {
    let salt = salt_of(setting, 8);
    let alternate = repeated(&digest::<Md5>(&[password, salt.as_bytes(), password]), password.len());
    let bits = by_bits(password.len(), &[0], &password[..password.len().min(1)]);
    let start = digest::<Md5>(&[password, b"$1$", salt.as_bytes(), &alternate, &bits]);
    let last = stretch::<Md5>(start, password, salt.as_bytes(), MD5_ROUNDS);
    format!("$1${salt}${}", encode(&last, &MD5_ORDER))
}

/// What follows `$5$` or `$6$`.
pub struct ShaSetting<'a> {
    pub rounds: Option<u32>,
    salt: &'a str,
}

impl ShaSetting<'_> {
    pub fn parse(text: &str) -> Option<ShaSetting<'_>> {
        let Some(text) = text.strip_prefix("rounds=") else {
            return Some(ShaSetting { rounds: None, salt: salt_of(text, 16) });
        };
        let (digits, rest) = text.split_once('$').filter(|_| !text.starts_with(['0', '+']))?;
        let rounds = digits.parse().ok().filter(|rounds| (1000..1_000_000_000).contains(rounds))?;
        Some(ShaSetting { rounds: Some(rounds), salt: salt_of(rest, 16) })
    }

    pub fn sha256(&self, password: &[u8]) -> String {
        format!("$5${}", self.hash::<Sha256>(password, &SHA256_ORDER))
    }

    pub fn sha512(&self, password: &[u8]) -> String {
        format!("$6${}", self.hash::<Sha512>(password, &SHA512_ORDER))
    }

    fn hash<D: Digest>(&self, password: &[u8], order: &[usize]) -> String {
        let salt = self.salt.as_bytes();
        let alternate = digest::<D>(&[password, salt, password]);
        let bits = by_bits(password.len(), &alternate, password);
        let start = digest::<D>(&[password, salt, &repeated(&alternate, password.len()), &bits]);
        let disguised = |bytes: &[u8], times| repeated(&digest::<D>(&vec![bytes; times]), bytes.len());
        let password = disguised(password, password.len());
        let salt = disguised(salt, 16 + usize::from(start[0]));
        let last = stretch::<D>(start, &password, &salt, self.rounds.unwrap_or(DEFAULT_SHA_ROUNDS));
        let rounds = self.rounds.map(|rounds| format!("rounds={rounds}$")).unwrap_or_default();
        format!("{rounds}{}${}", self.salt, encode(&last, order))
    }
}
