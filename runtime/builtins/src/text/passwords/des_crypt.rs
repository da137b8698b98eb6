//! The schemes that are built on DES. Each encrypts a block of zeros, with the password as the key.

use base64::Engine;
use base64::engine::{GeneralPurpose, general_purpose::NO_PAD};

use super::des;
use super::setting::little_endian;

pub const KEY_BYTES: usize = 8;
const TRADITIONAL_ROUNDS: u64 = 25;
const MAX_CHAINED_KEYS: usize = 16;
const BASE64: GeneralPurpose = GeneralPurpose::new(&base64::alphabet::CRYPT, NO_PAD);

/// Seven bits from each of the first eight bytes. They move up, as DES ignores each byte's lowest bit.
fn key_of(password: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|at| password.get(at).map_or(0, |byte| byte << 1)))
}

fn checksum(key: u64, salt: u64, rounds: u64) -> String {
    BASE64.encode(des::encrypt(0, key, salt, rounds).to_be_bytes())
}

/// `salt` is two letters. None if they are not of the alphabet.
pub fn traditional(password: &[u8], salt: &str) -> Option<String> {
    let checksum = checksum(key_of(password), little_endian(salt.as_bytes())?, TRADITIONAL_ROUNDS);
    Some(format!("{salt}{checksum}"))
}

/// "bigcrypt": every eight bytes are hashed, with a salt from the hash before.
pub fn chained(password: &[u8], salt: &str) -> Option<String> {
    let mut chain = salt.to_owned();
    let mut salt_at = 0;
    for piece in password.chunks(KEY_BYTES).take(MAX_CHAINED_KEYS) {
        let hash = traditional(piece, &chain[salt_at..][..2])?;
        salt_at = chain.len();
        chain.push_str(&hash[2..]);
    }
    Some(chain)
}

/// What follows the setting in BSDi's scheme, which folds the whole password into one key.
pub fn extended_checksum(password: &[u8], salt: u64, rounds: u64) -> String {
    let keys = password.chunks(KEY_BYTES).map(key_of);
    let key = keys.reduce(|key, next| des::encrypt(key, key, 0, 1) ^ next).unwrap_or(0);
    checksum(key, salt, rounds)
}
