//! The C library's `crypt`. The common schemes do not call it, so that they check the same on every system.

use base64::Engine;

use super::digest_crypt::{self, ShaSetting};
use super::setting::{BCRYPT_BASE64, digit, little_endian};
use super::{des_crypt, memory_cost, system_crypt};

/// The C library's limit. SHA-2's cost grows with the square of the length.
pub const MAX_PASSWORD_BYTES: usize = 511;
const MAX_BCRYPT_COST: u32 = 15;
const MAX_ROUNDS: u64 = 1_000_000;
const MAX_MEBIBYTES: u64 = 256;
const BCRYPT_KEY_BYTES: usize = 72;
/// The last of the 24 bytes is not written.
const BCRYPT_CHECKSUM_BYTES: usize = 23;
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
            if setting.len() > DES_HASH_LENGTH && password.len() > des_crypt::KEY_BYTES {
                des_crypt::chained(password, &text[..2])
            } else {
                des_crypt::traditional(password, &text[..2])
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
    let Some(setting) = setting.get(..EXTENDED_SETTING_LENGTH) else { return Ok(None) };
    let (rounds, salt) = setting.as_bytes()[1..].split_at(4);
    let Some((rounds, salt)) = little_endian(rounds).zip(little_endian(salt)) else { return Ok(None) };
    check_rounds(rounds)?;
    // The C library takes no rounds to mean one.
    Ok(Some(format!("{setting}{}", des_crypt::extended_checksum(password, salt, rounds.max(1)))))
}

/// Whatever follows the salt is ignored.
pub fn bcrypt(password: &[u8], setting: &[u8]) -> Result<Option<String>, String> {
    let setting = setting.get(..BCRYPT_SETTING_LENGTH).unwrap_or_default();
    let [b'$', b'2', variant, b'$', tens, ones, b'$', salt @ ..] = setting else { return Ok(None) };
    if !b"abxy".contains(variant) || !tens.is_ascii_digit() || !ones.is_ascii_digit() {
        return Ok(None);
    }
    let cost = u32::from(tens - b'0') * 10 + u32::from(ones - b'0');
    if !(4..=31).contains(&cost) {
        return Ok(None);
    }
    let Some(salt) = BCRYPT_BASE64.decode(salt).ok().and_then(|salt| salt.try_into().ok()) else {
        return Ok(None);
    };
    if cost > MAX_BCRYPT_COST {
        return Err(format!("The bcrypt cost is limited to {MAX_BCRYPT_COST}"));
    }
    let password = &password[..password.len().min(BCRYPT_KEY_BYTES)];
    // The C library changes the hashes of a few such keys, which `$2x$` would confuse with others.
    if *variant == b'a'
        && password.contains(&0xFF)
        && let Some(hash) = system_crypt::hash(password, &String::from_utf8_lossy(setting))
    {
        return Ok(Some(hash));
    }
    let mut key: Vec<u8> = password.iter().copied().chain([0]).cycle().take(BCRYPT_KEY_BYTES).collect();
    if *variant == b'x' {
        sign_extend(&mut key);
    }
    let checksum = BCRYPT_BASE64.encode(&bcrypt::bcrypt(cost, salt, &key)[..BCRYPT_CHECKSUM_BYTES]);
    Ok(Some(format!("$2{}${cost:02}${}{checksum}", char::from(*variant), BCRYPT_BASE64.encode(salt))))
}

/// `$2x$` marks hashes from a bcrypt that sign-extended each byte over those before it in the word.
fn sign_extend(key: &mut [u8]) {
    for word in key.chunks_mut(4) {
        let last_negative = word.iter().rposition(|byte| *byte >= 0x80).unwrap_or(0);
        word[..last_negative].fill(0xFF);
    }
}

/// The expected hashes are libxcrypt's.
#[cfg(test)]
mod tests {
    #[track_caller]
    fn check(password: &[u8], setting: &str, expected: &str) {
        assert_eq!(super::hash(password, setting.as_bytes()), Ok(Some(expected.to_owned())));
    }

    #[test]
    fn traditional_des() {
        check(b"", "..", "..X8NBuQ4l6uQ");
        check(b"caf\xE9", "zz", "zzJ.MYh23/P..");
        check(b"a longer secret", "ab", "abkcfEndDLESY");
    }

    #[test]
    fn chained_des() {
        check(b"more than sixteen bytes", "abcdefghijklmn", "abD6yH7XDqv66nP5umbIaFfwC0h0I95jATg");
    }

    #[test]
    fn extended_des() {
        check(b"", "_J9..salt", "_J9..salt7oN3Rp4tKOo");
        check(b"secret", "_....zzzz", "_....zzzzwSV9OQIeLho");
        check(b"more than sixteen byt\xE9s", "_0...a1B2", "_0...a1B2cDj4.2.goYA");
    }

    #[test]
    fn bcrypt_clears_the_spare_bits_of_the_salt() {
        let hash = "$2b$04$KRGxLBS0Lxe3KBCwKxOzLuF78cuQEKEFockdM5rgM22f/J.tD.YtW";
        check(b"", "$2b$04$KRGxLBS0Lxe3KBCwKxOzL9", hash);
    }

    #[test]
    fn bcrypt_sign_extends_only_for_2x() {
        let extended = "$2x$04$KRGxLBS0Lxe3KBCwKxOzLeWjbaPdsx6mHYXQuJtd2FJeUXFf9aWxK";
        let plain = "$2y$04$KRGxLBS0Lxe3KBCwKxOzLe911vO5PPkXKsHl1pu6MjOOv7KMux0Pu";
        check(b"caf\xE9", extended, extended);
        check(b"caf\xE9", plain, plain);
    }
}
