//! Strings, patterns, binary strings, hashes and passwords.

pub(crate) mod ansi;
pub(crate) mod binary_strings;
pub(crate) mod hashes;
pub(crate) mod number_text;
pub(crate) mod passwords;
pub(crate) mod pattern;
pub(crate) mod pcre;
pub(crate) mod spellcheck;
pub(crate) mod strings;
