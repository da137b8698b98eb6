//! Reading numbers from the start of a string as C's `strtol` and `strtod` do, since the old servers'
//! conversions accept whatever those accept.

pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

fn split_while(text: &[u8], wanted: impl Fn(u8) -> bool) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| wanted(**byte)).count())
}

/// Whether there is a minus sign, and what follows the sign.
fn sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [sign @ (b'-' | b'+'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, text),
    }
}

fn signed_digits(text: &[u8]) -> Option<(i64, &[u8])> {
    let (negative, text) = sign(text);
    let (digits, rest) = split_while(text, |byte| byte.is_ascii_digit());
    let step = if negative { -1 } else { 1 };
    let add_digit =
        |sum: i64, digit: &u8| sum.saturating_mul(10).saturating_add(step * i64::from(digit - b'0'));
    (!digits.is_empty()).then(|| (digits.iter().fold(0, add_digit), rest))
}

/// The integer, saturated, and the text after it.
#[inline]
pub fn leading_int(text: &[u8]) -> Option<(i64, &[u8])> {
    const SAFE_DIGITS: usize = 18;
    let add_digit = |sum: i64, digit: &u8| digit.is_ascii_digit().then(|| sum * 10 + i64::from(digit - b'0'));
    if (1..=SAFE_DIGITS).contains(&text.len())
        && let Some(number) = text.iter().try_fold(0, add_digit)
    {
        return Some((number, &[]));
    }
    signed_digits(split_while(text, is_space).1)
}

/// The float, which may be infinite or NaN, and the text after it.
pub fn leading_float(text: &[u8]) -> Option<(f64, &[u8])> {
    let (negative, text) = sign(split_while(text, is_space).1);
    let (magnitude, rest) = hexadecimal(text).or_else(|| decimal(text)).or_else(|| named(text))?;
    Some((if negative { -magnitude } else { magnitude }, rest))
}

pub fn skip_blanks(text: &[u8]) -> &[u8] {
    split_while(text, |byte| byte == b' ').1
}

/// The number, if only blanks follow it.
pub fn whole<T>(parsed: Option<(T, &[u8])>) -> Option<T> {
    parsed.filter(|(_, rest)| skip_blanks(rest).is_empty()).map(|(number, _)| number)
}

pub fn whole_int(text: &[u8]) -> Option<i64> {
    whole(leading_int(text))
}

/// A finite float. The old servers take off one minus sign themselves, so `--1` is a number.
pub fn whole_float(text: &[u8]) -> Option<f64> {
    let number = match skip_blanks(text) {
        [b'-', magnitude @ ..] => -whole(leading_float(magnitude))?,
        text => whole(leading_float(text))?,
    };
    number.is_finite().then_some(number)
}

struct Parts<'a> {
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i64,
    rest: &'a [u8],
}

fn parts(text: &[u8], radix: u32, exponent_mark: u8) -> Option<Parts<'_>> {
    let is_digit = |byte| char::from(byte).is_digit(radix);
    let (whole, rest) = split_while(text, is_digit);
    let (fraction, rest) =
        rest.strip_prefix(b".").map_or((&[][..], rest), |rest| split_while(rest, is_digit));
    let exponent = rest.split_first().filter(|(mark, _)| mark.eq_ignore_ascii_case(&exponent_mark));
    let (exponent, rest) = exponent.and_then(|(_, digits)| signed_digits(digits)).unwrap_or((0, rest));
    (whole.len() + fraction.len() > 0).then_some(Parts { whole, fraction, exponent, rest })
}

fn decimal(text: &[u8]) -> Option<(f64, &[u8])> {
    let rest = parts(text, 10, b'e')?.rest;
    Some((std::str::from_utf8(&text[..text.len() - rest.len()]).ok()?.parse().ok()?, rest))
}

fn hexadecimal(text: &[u8]) -> Option<(f64, &[u8])> {
    let [b'0', b'x' | b'X', text @ ..] = text else { return None };
    let Parts { whole, fraction, exponent, rest } = parts(text, 16, b'p')?;
    let digits = whole.iter().chain(fraction).filter_map(|digit| char::from(*digit).to_digit(16));
    let mantissa = digits.fold(0.0, |sum, digit| sum * 16.0 + f64::from(digit));
    Some((mantissa * (exponent as f64 - 4.0 * fraction.len() as f64).exp2(), rest))
}

fn named(text: &[u8]) -> Option<(f64, &[u8])> {
    [("infinity", f64::INFINITY), ("inf", f64::INFINITY), ("nan", f64::NAN)].into_iter().find_map(
        |(name, value)| {
            let (word, rest) = text.split_at_checked(name.len())?;
            word.eq_ignore_ascii_case(name.as_bytes()).then_some((value, rest))
        },
    )
}
