//! The C library's `crypt`. The common schemes do not call it, so that they check the same on every system.

// `pwhash` deprecates the schemes that old worlds' passwords are stored in.
#![allow(deprecated)]

use super::digest_crypt::{self, ShaSetting};
use super::setting::{digit, little_endian};
use super::{memory_cost, system_crypt};

/// The C library's limit. SHA-2's cost grows with the square of the length.
pub const MAX_PASSWORD_BYTES: usize = 511;
const MAX_BCRYPT_COST: u32 = 15;
const MAX_ROUNDS: u64 = 1_000_000;
const MAX_MEBIBYTES: u64 = 256;
const BCRYPT_KEY_BYTES: usize = 72;
/// As in `$2y$10$` and 22 letters.
const BCRYPT_SETTING_LENGTH: usize = 29;
/// An underscore, four letters of rounds and four of salt.
const EXTENDED_SETTING_LENGTH: usize = 9;
const DES_HASH_LENGTH: usize = 13;

/// None if the setting is not understood. The error names the limit that it passes.
pub fn hash(password: &[u8], setting: &[u8]) -> Result<Option<String>, String> {
    let is_allowed = |byte: &u8| byte.is_ascii_graphic() && !b"!*:;\\".contains(byte);
    let Some(text) = std::str::from_utf8(setting).ok().filter(|_| setting.iter().all(is_allowed)) else {
        return Ok(None);
    };
    Ok(match setting {
        [b'$', b'2', ..] => bcrypt(password, setting)?,
        _ if password.len() > MAX_PASSWORD_BYTES => None,
        [b'$', b'1', b'$', ..] => Some(digest_crypt::md5(password, &text[3..])),
        [b'$', scheme @ (b'5' | b'6'), b'$', ..] => {
            let Some(setting) = ShaSetting::parse(&text[3..]) else { return Ok(None) };
            check_rounds(setting.rounds.unwrap_or(0).into())?;
            Some(if *scheme == b'5' { setting.sha256(password) } else { setting.sha512(password) })
        }
        [b'$', ..] => by_the_system(password, text)?,
        [b'_', ..] => extended_des(password, text)?,
        [first, second, ..] if digit(*first).and(digit(*second)).is_some() => {
            if setting.len() > DES_HASH_LENGTH && password.len() > 8 {
                chained_des(password, &text[..2])
            } else {
                pwhash::unix_crypt::hash_with(&text[..2], password).ok()
            }
        }
        _ => None,
    })
}

fn check_rounds(rounds: u64) -> Result<(), String> {
    if rounds > MAX_ROUNDS { Err(format!("Rounds are limited to {MAX_ROUNDS}")) } else { Ok(()) }
}

/// The number at the start, as `strtoul` reads it: a negative one is huge.
fn leading_count(text: &str) -> u64 {
    let digits = text.trim_start_matches('+').bytes().take_while(u8::is_ascii_digit);
    let start = if text.starts_with('-') { u64::MAX } else { 0 };
    digits.fold(start, |count, digit| count.saturating_mul(10).saturating_add((digit - b'0').into()))
}

/// Only schemes whose cost can be read beforehand are passed on.
fn by_the_system(password: &[u8], setting: &str) -> Result<Option<String>, String> {
    let (scheme, rest) = setting[1..].split_once(['$', ',']).unwrap_or_default();
    let bytes = match scheme {
        "y" | "gy" => memory_cost::yescrypt(rest.as_bytes()),
        "7" => memory_cost::scrypt(rest.as_bytes()),
        "sha1" => check_rounds(leading_count(rest)).map(|()| Some(0))?,
        "md5" => check_rounds(rest.strip_prefix("rounds=").map_or(0, leading_count)).map(|()| Some(0))?,
        "3" => Some(0),
        _ => None,
    };
    match bytes {
        Some(bytes) if bytes > MAX_MEBIBYTES << 20 => {
            Err(format!("Memory is limited to {MAX_MEBIBYTES} MiB"))
        }
        Some(_) => Ok(system_crypt::hash(password, setting)),
        None => Ok(None),
    }
}

fn extended_des(password: &[u8], setting: &str) -> Result<Option<String>, String> {
    let letters = setting.as_bytes().get(1..EXTENDED_SETTING_LENGTH);
    let Some(rounds) =
        letters.and_then(|letters| little_endian(&letters[4..]).and(little_endian(&letters[..4])))
    else {
        return Ok(None);
    };
    check_rounds(rounds)?;
    let setting = &setting[..EXTENDED_SETTING_LENGTH];
    // The C library takes no rounds to mean one.
    let setup = pwhash::HashSetup { salt: Some(&setting[5..]), rounds: Some(rounds.max(1) as u32) };
    let hash = pwhash::bsdi_crypt::hash_with(setup, password).ok();
    Ok(hash.map(|hash| format!("{setting}{}", &hash[EXTENDED_SETTING_LENGTH..])))
}

/// Whatever follows the salt is ignored.
pub fn bcrypt(password: &[u8], setting: &[u8]) -> Result<Option<String>, String> {
    let setting = setting.get(..BCRYPT_SETTING_LENGTH).unwrap_or_default();
    let [b'$', b'2', variant, b'$', tens, ones, b'$', salt @ ..] = setting else { return Ok(None) };
    if !b"abxy".contains(variant) || !tens.is_ascii_digit() || !ones.is_ascii_digit() {
        return Ok(None);
    }
    let cost = u32::from(tens - b'0') * 10 + u32::from(ones - b'0');
    if !(4..=31).contains(&cost) || salt.iter().any(|letter| digit(*letter).is_none()) {
        return Ok(None);
    }
    if cost > MAX_BCRYPT_COST {
        return Err(format!("The bcrypt cost is limited to {MAX_BCRYPT_COST}"));
    }
    let setting = &*String::from_utf8_lossy(setting);
    let key = &password[..password.len().min(BCRYPT_KEY_BYTES)];
    let plain = || pwhash::bcrypt::hash_with(setting, key).ok();
    Ok(match variant {
        b'x' => sign_extending_bcrypt(key, setting),
        // The C library changes the hashes of a few such keys, which `$2x$` would confuse with others.
        b'a' if key.contains(&0xFF) => system_crypt::hash(key, setting).or_else(plain),
        _ => plain(),
    })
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
