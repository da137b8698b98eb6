//! Hashes and message authentication codes.

use std::borrow::Cow;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Digest;

use crate::prelude::*;
use crate::text::binary_strings::{escaped, from_binary_string};
use crate::values::conversions::literal;

/// Capital hexadecimal digits, with a `~` before each pair if `binary` is true.
#[inline(always)]
fn spelled(digest: &[u8], binary: Option<bool>) -> Str {
    const LONGEST_DIGEST: usize = 64;
    let mut text = [0; 3 * LONGEST_DIGEST];
    if binary == Some(true) {
        text.as_chunks_mut().0.iter_mut().zip(digest).for_each(|(place, byte)| *place = escaped(*byte));
        return Str::new(&text[..3 * digest.len()]);
    }
    // Sums, which are done many at a time, and not a table.
    let digit = |value: u8| value + if value < 10 { b'0' } else { b'A' - 10 };
    for (place, byte) in text.as_chunks_mut().0.iter_mut().zip(digest) {
        *place = [digit(byte >> 4), digit(byte & 15)];
    }
    Str::new(&text[..2 * digest.len()])
}

fn algorithm_name<'a>(vm: &Vm, given: Option<&'a Str>) -> Cow<'a, [u8]> {
    let name = given.map_or(vm.world.dialect().default_hash().as_bytes(), Str::as_bytes);
    if name.iter().any(u8::is_ascii_uppercase) { name.to_ascii_lowercase().into() } else { name.into() }
}

fn hash(vm: &Vm, bytes: &[u8], algorithm: Option<&Str>, binary: Option<bool>) -> Result<Str, Stop> {
    Ok(match &algorithm_name(vm, algorithm)[..] {
        b"md5" => spelled(&md5::Md5::digest(bytes), binary),
        b"sha1" => spelled(&sha1::Sha1::digest(bytes), binary),
        b"sha224" => spelled(&sha2::Sha224::digest(bytes), binary),
        b"sha256" => spelled(&sha2::Sha256::digest(bytes), binary),
        b"sha384" => spelled(&sha2::Sha384::digest(bytes), binary),
        b"sha512" => spelled(&sha2::Sha512::digest(bytes), binary),
        b"ripemd160" => spelled(&ripemd::Ripemd160::digest(bytes), binary),
        _ => return Err(Error::InvArg.into()),
    })
}

fn authenticate(
    vm: &Vm,
    bytes: &[u8],
    key: &Str,
    algorithm: Option<&Str>,
    binary: Option<bool>,
) -> Result<Str, Stop> {
    fn code<M: Mac + KeyInit>(key: &[u8], bytes: &[u8], binary: Option<bool>) -> Option<Str> {
        Some(spelled(&M::new_from_slice(key).ok()?.chain_update(bytes).finalize().into_bytes(), binary))
    }
    let key = from_binary_string(key).ok_or(Error::InvArg)?;
    let code = match &algorithm_name(vm, algorithm)[..] {
        b"sha1" => code::<Hmac<sha1::Sha1>>(&key, bytes, binary),
        b"sha256" => code::<Hmac<sha2::Sha256>>(&key, bytes, binary),
        _ => None,
    };
    Ok(code.ok_or(Error::InvArg)?)
}

builtins!(
    /// The text's hash in hexadecimal, or as a binary string. The algorithms are `md5`, `sha1`, `sha224`,
    /// `sha256`, `sha384`, `sha512` and `ripemd160`. The default is `sha256`, and LambdaMOO's is `md5`.
    #[builtin(lambdamoo_arguments = 1)]
    fn string_hash(vm: &Vm, text: &Str, algorithm: Option<&Str>, binary: Option<bool>) -> Result<Str, Stop> {
        hash(vm, text, algorithm, binary)
    }

    /// As `string_hash()`, for the bytes of a binary string.
    #[builtin(lambdamoo_arguments = 1)]
    fn binary_hash(vm: &Vm, bytes: &Str, algorithm: Option<&Str>, binary: Option<bool>) -> Result<Str, Stop> {
        hash(vm, &from_binary_string(bytes).ok_or(Error::InvArg)?, algorithm, binary)
    }

    /// As `string_hash()`, for the value's literal.
    #[builtin(lambdamoo_arguments = 1)]
    fn value_hash(
        vm: &Vm,
        value: &Value,
        algorithm: Option<&Str>,
        binary: Option<bool>,
    ) -> Result<Str, Stop> {
        hash(vm, &literal(vm, value)?, algorithm, binary)
    }

    /// The text's HMAC under a key that is a binary string, with `sha256` (the default) or `sha1`.
    #[builtin(toaststunt)]
    fn string_hmac(
        vm: &Vm,
        text: &Str,
        key: &Str,
        algorithm: Option<&Str>,
        binary: Option<bool>,
    ) -> Result<Str, Stop> {
        authenticate(vm, text, key, algorithm, binary)
    }

    /// As `string_hmac()`, for the bytes of a binary string.
    #[builtin(toaststunt)]
    fn binary_hmac(
        vm: &Vm,
        bytes: &Str,
        key: &Str,
        algorithm: Option<&Str>,
        binary: Option<bool>,
    ) -> Result<Str, Stop> {
        authenticate(vm, &from_binary_string(bytes).ok_or(Error::InvArg)?, key, algorithm, binary)
    }

    /// As `string_hmac()`, for the value's literal.
    #[builtin(toaststunt)]
    fn value_hmac(
        vm: &Vm,
        value: &Value,
        key: &Str,
        algorithm: Option<&Str>,
        binary: Option<bool>,
    ) -> Result<Str, Stop> {
        authenticate(vm, &literal(vm, value)?, key, algorithm, binary)
    }
);
