//! Binary strings, in which `~XX` stands for any byte, and other encodings of bytes.

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
pub(crate) use stampede_value::binary::{decode as from_binary_string, escaped, hex_byte};
use stampede_value::{binary, with_stack};

use crate::prelude::*;

/// Room enough for most lines.
const SHORT_TEXT: usize = 128;
const LENIENT: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_decode_allow_trailing_bits(true)
    .with_decode_padding_mode(DecodePaddingMode::Indifferent);
const BASE64: GeneralPurpose = GeneralPurpose::new(&alphabet::STANDARD, LENIENT);
const URL_SAFE_BASE64: GeneralPurpose =
    GeneralPurpose::new(&alphabet::URL_SAFE, LENIENT.with_encode_padding(false));

pub(crate) fn to_binary_string(vm: &Vm, bytes: &[u8]) -> Result<Str, Stop> {
    check_string(vm, binary::encoded_length(bytes))?;
    Ok(binary::encode(bytes))
}

/// The old servers' strings end at a NUL, and no dump can hold one.
pub(crate) fn before_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

fn flatten(
    vm: &Vm,
    parts: &[Value],
    allowed: &std::ops::RangeInclusive<i64>,
    bytes: &mut Str,
) -> Result<(), Stop> {
    vm.check_time()?;
    parts.iter().try_for_each(|part| match part {
        Value::Int(byte) if allowed.contains(byte) => append(vm, bytes, &[*byte as u8]),
        Value::Str(text) => append(vm, bytes, text),
        Value::List(parts) => with_stack(|| flatten(vm, parts, allowed, bytes)),
        _ => Err(Error::InvArg.into()),
    })
}

/// The digits of well-formed base 64, or ToastStunt's words for what is wrong.
fn base64_digits(text: &[u8], url_safe: bool) -> Result<&[u8], &'static str> {
    let symbols = if url_safe { b"-_" } else { b"+/" };
    let is_digit = |byte: &u8| byte.is_ascii_alphanumeric() || symbols.contains(byte);
    let (digits, padding) = text.split_at(text.iter().take_while(|byte| is_digit(byte)).count());
    match padding.iter().find(|byte| **byte != b'=') {
        Some(byte) if is_digit(byte) => Err("Pad character in encoded data"),
        Some(_) => Err("Invalid character in encoded data"),
        None if padding.len() > 2 => Err("Too many pad characters"),
        None if digits.len() == 1 || !url_safe && !text.len().is_multiple_of(4) => Err("Invalid length"),
        // One digit left over holds no whole byte.
        None => Ok(&digits[..digits.len() - usize::from(digits.len() % 4 == 1)]),
    }
}

builtins!(
    /// A binary string of the bytes that the arguments give: integers from 0 to 255, strings, and lists of
    /// them.
    fn encode_binary(vm: &Vm, parts: &[Value]) -> Result<Str, Stop> {
        let mut bytes = Str::with_capacity(SHORT_TEXT);
        flatten(vm, parts, &(0..=255), &mut bytes)?;
        to_binary_string(vm, &bytes)
    }

    /// The bytes of a binary string, as integers. Runs of printable bytes are strings unless `fully` is true.
    fn decode_binary(vm: &Vm, binary: &Str, fully: Option<bool>) -> Result<List, Stop> {
        const USUAL_PARTS: usize = 4;
        let bytes = from_binary_string(binary).ok_or(Error::InvArg)?;
        let is_text = |byte: &u8| fully != Some(true) && matches!(byte, b' '..=b'~' | b'\t');
        let mut parts = List::with_capacity(USUAL_PARTS.min(bytes.len()));
        let mut rest = &bytes[..];
        while let Some(&first) = rest.first() {
            let length = rest.iter().take_while(|byte| is_text(byte)).count();
            push(
                vm,
                &mut parts,
                if length > 0 { Value::str(&rest[..length]) } else { Value::Int(first.into()) },
            )?;
            rest = &rest[length.max(1)..];
        }
        Ok(parts)
    }

    /// A string of raw bytes, from arguments like those of `encode_binary()`. Only wizards may give integers
    /// outside 32 to 254. A zero ends the string.
    #[builtin(toaststunt)]
    fn chr(vm: &Vm, parts: &[Value]) -> Result<Str, Stop> {
        let allowed = if require_wizard(vm).is_ok() { 0..=255 } else { 32..=254 };
        let mut bytes = Str::empty();
        flatten(vm, parts, &allowed, &mut bytes)?;
        Ok(Str::new(before_nul(&bytes)))
    }

    /// A binary string in base 64. The URL-safe form has `-` and `_`, and no padding.
    #[builtin(toaststunt)]
    fn encode_base64(vm: &Vm, binary: &Str, url_safe: Option<bool>) -> Result<Str, Stop> {
        let bytes = from_binary_string(binary);
        let bytes = bytes.ok_or_else(|| raise(Error::InvArg, "Invalid binary string", binary.clone()))?;
        check_string(vm, bytes.len() / 3 * 4)?;
        Ok(if url_safe == Some(true) { &URL_SAFE_BASE64 } else { &BASE64 }.encode(bytes).into())
    }

    /// The binary string that some base 64 stands for.
    #[builtin(toaststunt)]
    fn decode_base64(vm: &Vm, text: &Str, url_safe: Option<bool>) -> Result<Str, Stop> {
        let url_safe = url_safe == Some(true);
        let digits =
            base64_digits(text, url_safe).map_err(|fault| raise(Error::InvArg, fault, text.clone()))?;
        let bytes =
            if url_safe { &URL_SAFE_BASE64 } else { &BASE64 }.decode(digits).map_err(|_| Error::InvArg)?;
        to_binary_string(vm, &bytes)
    }
);
