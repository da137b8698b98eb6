//! The parameters in a URL.

use std::ops::RangeInclusive;
use std::str::FromStr;

use hyper::Uri;

/// What is wrong with a request, as a sentence for its sender.
pub struct BadRequest(pub String);

pub struct Query(Vec<(String, String)>);

/// A `%` that begins no escape stands for itself, as in a browser.
fn decoded(text: &str) -> String {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let [first, tail @ ..] = rest {
        rest = tail;
        if let (b'%', [high, low, tail @ ..]) = (first, tail)
            && let Some((high, low)) = digit(*high).zip(digit(*low))
        {
            bytes.push((high * 16 + low) as u8);
            rest = tail;
        } else {
            bytes.push(if *first == b'+' { b' ' } else { *first });
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Query {
    pub fn of(uri: &Uri) -> Query {
        let pairs = uri.query().unwrap_or_default().split('&').filter_map(|pair| pair.split_once('='));
        Query(pairs.map(|(name, value)| (name.to_owned(), decoded(value))).collect())
    }

    /// None if it is missing or blank, as an empty field of a form is.
    pub fn text(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(key, _)| key == name)?;
        Some(value.trim()).filter(|value| !value.is_empty())
    }

    /// `expected` completes the sentence "NAME must be ...".
    pub fn parsed<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>, BadRequest> {
        self.text(name)
            .map(str::parse)
            .transpose()
            .map_err(|_| BadRequest(format!("{name} must be {expected}.")))
    }

    pub fn within<T>(&self, name: &str, range: RangeInclusive<T>) -> Result<Option<T>, BadRequest>
    where
        T: FromStr + PartialOrd + std::fmt::Display,
    {
        match self.parsed(name, "") {
            Ok(number) if number.as_ref().is_none_or(|number| range.contains(number)) => Ok(number),
            _ => {
                Err(BadRequest(format!("{name} must be a number from {} to {}.", range.start(), range.end())))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_are_decoded_and_stray_percent_signs_kept() {
        assert_eq!(super::decoded("%232%3Aa+b%C3%a9%zz%4"), "#2:a bé%zz%4");
    }
}
