//! Bytes as a string with one character for each, for `#[serde(with)]`. JSON has no compact form of its own for them.

use std::ops::Deref;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub fn serialize<S: Serializer>(bytes: &impl Deref<Target = [u8]>, serializer: S) -> Result<S::Ok, S::Error> {
    match str::from_utf8(bytes) {
        Ok(text) if text.is_ascii() => serializer.serialize_str(text),
        _ => serializer.serialize_str(&bytes.iter().copied().map(char::from).collect::<String>()),
    }
}

pub fn deserialize<'de, T: From<Vec<u8>>, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    let text = String::deserialize(deserializer)?;
    if text.is_ascii() {
        return Ok(text.into_bytes().into());
    }
    text.chars().map(u8::try_from).collect::<Result<Vec<u8>, _>>().map(T::from).map_err(D::Error::custom)
}

/// For bytes that are not a field of their own.
#[derive(Clone, Serialize, Deserialize)]
pub struct Bytes(#[serde(with = "self")] pub Vec<u8>);
