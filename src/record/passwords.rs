//! The passwords that one connection has typed, so that they can be masked if it types them again.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::cues::{self, Pattern, pattern};
use crate::recording::STAND_IN;

const MOST_KEPT: usize = 16;
const MAX_LENGTH: usize = 256;

/// The latest last. They are in memory only.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Passwords(VecDeque<Vec<u8>>);

impl Passwords {
    pub fn learn(&mut self, password: &[u8]) {
        let password = password.trim_ascii();
        if password.is_empty() || password.len() > MAX_LENGTH {
            return;
        }
        let escape = |&byte: &u8| b"\"\\".contains(&byte).then_some(b'\\').into_iter().chain([byte]);
        for spelling in [password.iter().flat_map(escape).collect(), password.to_vec()] {
            self.forget(&spelling);
            self.0.push_back(spelling.to_ascii_lowercase());
        }
        self.0.drain(..self.0.len().saturating_sub(MOST_KEPT));
    }

    pub fn forget(&mut self, word: &[u8]) {
        self.0.retain(|known| !known.eq_ignore_ascii_case(word));
    }

    pub fn contains(&self, word: &[u8]) -> bool {
        self.0.iter().any(|known| known.eq_ignore_ascii_case(word))
    }

    /// Replaces each distinctive password that stands as a word of its own.
    pub fn mask(&self, mut line: Vec<u8>) -> Vec<u8> {
        for password in &self.0 {
            let lower = line.to_ascii_lowercase();
            let is_joined = |at: usize| lower.get(at).is_some_and(u8::is_ascii_alphanumeric);
            let mut masked = Vec::new();
            let mut copied = 0;
            for start in memchr::memmem::find_iter(&lower, password) {
                let end = start + password.len();
                let is_verb = lower[..start] == *b"@";
                if !is_joined(start.wrapping_sub(1))
                    && !is_joined(end)
                    && !is_verb
                    && is_distinctive(password)
                {
                    masked.extend([&line[copied..start], STAND_IN.as_bytes()].concat());
                    copied = end;
                }
            }
            if copied > 0 {
                line = [&masked, &line[copied..]].concat();
            }
        }
        line
    }
}

/// Masking an everyday word wherever it occurs would spoil the commands, and the gaps would give the word away.
fn is_distinctive(password: &[u8]) -> bool {
    static EVERYDAY: Pattern = pattern!(
        r"^ ( .{0,3} | [a-z]{0,5} | \d{0,5} | password | player | wizard | object | return | create | connect | please
            | thanks | people | little | should | before | really | something | description | location ) $"
    );
    let is_command = password.iter().all(u8::is_ascii_alphabetic)
        && (cues::is_play(password) || cues::is_harmless(password));
    !EVERYDAY.is_match(password) && !is_command
}
