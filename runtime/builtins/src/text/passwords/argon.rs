//! Argon2id in its reference encoding. The `password-hash` crate's own encoding refuses long salts.

use argon2::{Algorithm, Argon2, Params, Version};
use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD as BASE64;

const HASH_BYTES: usize = 32;
const MAX_KILOBYTES: i64 = 1 << 20;
/// Passes times kilobytes: a few seconds' work.
const MAX_WORK: i64 = 1 << 22;

/// Faults are in the reference library's words, and in the order it looks for them.
fn derive(
    password: &[u8],
    salt: &[u8],
    [kilobytes, passes, lanes]: [i64; 3],
    version: Version,
    hash: &mut [u8],
) -> Result<(), &'static str> {
    let faults = [
        (salt.len() < 8, "Salt is too short"),
        (kilobytes < lanes.max(1).saturating_mul(8), "Memory cost is too small"),
        (kilobytes > MAX_KILOBYTES, "Memory cost is too large"),
        (passes < 1, "Time cost is too small"),
        (passes.saturating_mul(kilobytes) > MAX_WORK, "Time cost is too large"),
        (lanes < 1, "Too few lanes"),
    ];
    if let Some((_, fault)) = faults.into_iter().find(|(found, _)| *found) {
        return Err(fault);
    }
    Params::new(kilobytes as u32, passes as u32, lanes as u32, Some(hash.len()))
        .and_then(|params| {
            Argon2::new(Algorithm::Argon2id, version, params).hash_password_into(password, salt, hash)
        })
        .map_err(|_| "Invalid parameters")
}

pub fn hash(
    password: &[u8],
    salt: &[u8],
    passes: i64,
    kilobytes: i64,
    lanes: i64,
) -> Result<String, &'static str> {
    let mut hash = [0; HASH_BYTES];
    derive(password, salt, [kilobytes, passes, lanes], Version::V0x13, &mut hash)?;
    let (salt, hash) = (BASE64.encode(salt), BASE64.encode(hash));
    Ok(format!("$argon2id$v=19$m={kilobytes},t={passes},p={lanes}${salt}${hash}"))
}

/// None if `encoded` is malformed.
pub fn verify(encoded: &str, password: &[u8]) -> Option<bool> {
    let fields: Vec<&str> = encoded.strip_prefix("$argon2id$")?.splitn(5, '$').collect();
    let (version, costs, salt, expected) = match fields[..] {
        ["v=19", costs, salt, hash] => (Version::V0x13, costs, salt, hash),
        ["v=16", costs, salt, hash] | [costs, salt, hash] => (Version::V0x10, costs, salt, hash),
        _ => return None,
    };
    let mut costs = costs.splitn(3, ',');
    let mut cost = |label| costs.next()?.strip_prefix(label)?.parse().ok();
    let costs = [cost("m=")?, cost("t=")?, cost("p=")?];
    let expected = BASE64.decode(expected).ok()?;
    let mut hash = vec![0; expected.len()];
    derive(password, &BASE64.decode(salt).ok()?, costs, version, &mut hash).ok()?;
    // Every byte is looked at, so the time taken says nothing about where they differ.
    Some(hash.iter().zip(expected).fold(0, |difference, (ours, theirs)| difference | ours ^ theirs) == 0)
}
