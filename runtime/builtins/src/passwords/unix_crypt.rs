//! The C library's `crypt`, over the `pwhash` crate, so that hashes check the same on every system.

// The crate deprecates the schemes that old worlds' passwords are stored in.
#![allow(deprecated)]

use super::setting::ALPHABET;

/// The C library's limit. SHA-2's cost grows with the square of the length.
const MAX_PASSWORD_BYTES: usize = 511;
const MAX_BCRYPT_COST: u32 = 15;
const MAX_ROUNDS: u64 = 1_000_000;
const BCRYPT_KEY_BYTES: usize = 72;
const DES_HASH_LENGTH: usize = 13;

/// None if the setting is not understood. The error names the limit that it passes.
pub fn hash(password: &[u8], setting: &[u8]) -> Result<Option<String>, String> {
    let is_allowed = |byte: &u8| byte.is_ascii_graphic() && !b"!*:;\\".contains(byte);
    let Some(setting) = std::str::from_utf8(setting).ok().filter(|_| setting.iter().all(is_allowed)) else {
        return Ok(None);
    };
    check_cost(setting)?;
    Ok(match setting.get(..2).unwrap_or("") {
        "$2" if setting.starts_with("$2x$") => sign_extending_bcrypt(password, setting),
        "$2" => pwhash::bcrypt::hash_with(setting, password).ok(),
        _ if password.len() > MAX_PASSWORD_BYTES => None,
        "$1" => pwhash::md5_crypt::hash_with(setting, password).ok(),
        "$5" => pwhash::sha256_crypt::hash_with(setting, password).ok(),
        "$6" => pwhash::sha512_crypt::hash_with(setting, password).ok(),
        _ if setting.starts_with('_') => pwhash::bsdi_crypt::hash_with(setting, password).ok(),
        salt if setting.len() > DES_HASH_LENGTH && password.len() > 8 => chained_des(password, salt),
        salt => pwhash::unix_crypt::hash_with(salt, password).ok(),
    })
}

fn check_cost(setting: &str) -> Result<(), String> {
    let field = setting.split('$').nth(2).unwrap_or("");
    if setting.starts_with("$2")
        && field.parse().is_ok_and(|cost: u32| (MAX_BCRYPT_COST + 1..=31).contains(&cost))
    {
        return Err(format!("The bcrypt cost is limited to {MAX_BCRYPT_COST}"));
    }
    let rounds = match setting.as_bytes() {
        [b'_', letters @ ..] => letters.iter().take(4).rfold(0, |rounds, letter| {
            rounds << 6 | ALPHABET.iter().position(|known| known == letter).unwrap_or(0) as u64
        }),
        _ => field.strip_prefix("rounds=").and_then(|rounds| rounds.parse().ok()).unwrap_or(0),
    };
    if rounds > MAX_ROUNDS { Err(format!("Rounds are limited to {MAX_ROUNDS}")) } else { Ok(()) }
}

/// "bigcrypt": every eight bytes are hashed, with a salt from the hash before.
fn chained_des(password: &[u8], salt: &str) -> Option<String> {
    let mut chain = salt.to_owned();
    let mut salt_at = 0;
    for piece in password.chunks(8).take(16) {
        let hash = pwhash::unix_crypt::hash_with(&chain[salt_at..][..2], piece).ok()?;
        salt_at = chain.len();
        chain.push_str(&hash[2..]);
    }
    Some(chain)
}

/// `$2x$` marks hashes from a bcrypt that sign-extended each byte over those before it in the word.
fn sign_extending_bcrypt(password: &[u8], setting: &str) -> Option<String> {
    let mut key: Vec<u8> = password.iter().copied().chain([0]).cycle().take(BCRYPT_KEY_BYTES).collect();
    for word in key.chunks_mut(4) {
        let last_negative = word.iter().rposition(|byte| *byte >= 0x80).unwrap_or(0);
        word[..last_negative].fill(0xFF);
    }
    let hash = pwhash::bcrypt::hash_with(setting.replacen('x', "y", 1).as_str(), key).ok()?;
    Some(hash.replacen('y', "x", 1))
}
