//! The `connect` and `create` commands that nearly every world has.

use super::Login;

/// JHCore has the first two, and enCore the third.
const OTHER_CONNECTS: [&[u8]; 4] = [b"safe-connect", b"safeconnect", b"autoconnect", b"login"];

pub struct LoginLine {
    pub is_new: bool,
    pub name: Vec<u8>,
    /// The words after the name.
    pub password: Vec<Vec<u8>>,
}

impl LoginLine {
    pub fn parse(line: &[u8]) -> Option<LoginLine> {
        let mut words = words(line).into_iter();
        let verb = words.next()?.to_ascii_lowercase();
        let verb = verb.strip_prefix(b"@").unwrap_or(&verb);
        let is_new = b"create".starts_with(verb);
        let connects = b"connect".starts_with(verb) || OTHER_CONNECTS.contains(&verb);
        if verb.len() < 2 || !(is_new || connects) {
            return None;
        }
        Some(LoginLine { is_new, name: words.next()?, password: words.collect() })
    }

    pub fn into_login(self) -> Login {
        Login { name: self.name, player: None, is_new: self.is_new, has_password: !self.password.is_empty() }
    }
}

/// A line's words as a MOO server splits them, with double quotes and backslashes.
pub fn words(line: &[u8]) -> Vec<Vec<u8>> {
    let mut words = Vec::new();
    let mut word: Option<Vec<u8>> = None;
    let mut is_quoted = false;
    let mut bytes = line.iter().copied();
    while let Some(byte) = bytes.next() {
        match byte {
            b' ' if !is_quoted => words.extend(word.take()),
            b'"' => {
                word.get_or_insert_default();
                is_quoted = !is_quoted;
            }
            b'\\' => word.get_or_insert_default().extend(bytes.next()),
            _ => word.get_or_insert_default().push(byte),
        }
    }
    words.extend(word);
    words
}
