//! What the server said to a line, and whether that shows a failure.

use memchr::memmem;

use crate::output;

const SIGNS_OF_FAILURE: [&[u8]; 5] = [
    b"(End of traceback)",
    b"I couldn't understand that",
    b"I don't understand that",
    b"That is not a valid command",
    b"Verb not programmed.",
];
const MAX_KEPT_BYTES: usize = 32 << 10;
const MAX_SHOWN_LINES: usize = 8;
const MAX_SHOWN_CALLERS: usize = 3;
const MAX_SHOWN_BYTES: usize = 300;

/// The latest lines, in bounded memory.
#[derive(Default)]
pub struct Reply {
    text: Vec<u8>,
    failure: Option<Vec<String>>,
}

/// A line of a script or a reply, safe for a terminal.
pub fn shown(line: &[u8]) -> String {
    let kept = &line[..line.len().min(MAX_SHOWN_BYTES)];
    output::printable(&String::from_utf8_lossy(kept)) + if kept.len() < line.len() { "…" } else { "" }
}

impl Reply {
    pub fn add(&mut self, line: &[u8]) {
        let line = line.trim_ascii_end();
        if line.is_empty() {
            return;
        }
        if self.text.len() > MAX_KEPT_BYTES {
            self.text.drain(..MAX_KEPT_BYTES / 2);
        }
        self.text.extend(&line[..line.len().min(MAX_SHOWN_BYTES + 1)]);
        self.text.push(b'\n');
        // A longer line only quotes the words, as a listing of code does.
        let shows = |sign: &&[u8]| {
            (sign.len()..2 * sign.len()).contains(&line.len())
                && memmem::find(line, sign).is_some_and(|at| !line[..at].contains(&b'"'))
        };
        if self.failure.is_none() && SIGNS_OF_FAILURE.iter().any(shows) {
            self.failure = Some(self.last_lines());
        }
    }

    /// Most of a traceback's callers are left out, so that its first line, which has the error, is kept.
    pub fn last_lines(&self) -> Vec<String> {
        let mut callers = 0;
        let is_worth_showing = |line: &&[u8]| {
            callers = if line.starts_with(b"... called from") { callers + 1 } else { 0 };
            !line.is_empty() && callers <= MAX_SHOWN_CALLERS
        };
        let lines: Vec<_> = self.text.split(|&byte| byte == b'\n').filter(is_worth_showing).collect();
        lines[lines.len().saturating_sub(MAX_SHOWN_LINES)..].iter().copied().map(shown).collect()
    }

    /// The lines that led up to a traceback's end, or to a complaint that a command was not understood.
    pub fn take_failure(&mut self) -> Option<Vec<String>> {
        self.failure.take()
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.failure = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deep_traceback_keeps_its_error_whatever_is_said_around_it() {
        let mut reply = Reply::default();
        let chatter = ["Bob waves."; 9000];
        let traceback =
            [&["#1:f, line 1:  \x1b[2JBoom"][..], &["... called from #1:f"; 50], &["(End of traceback)"]];
        for line in chatter.iter().chain(&traceback.concat()).chain(&chatter) {
            reply.add(line.as_bytes());
        }
        let lines = reply.take_failure().unwrap();
        assert_eq!([&lines[3], &lines[7]], ["#1:f, line 1:  \\u{1b}[2JBoom", "(End of traceback)"]);
        assert!(reply.text.len() < 2 * MAX_KEPT_BYTES);
    }

    #[test]
    fn a_player_who_says_the_words_has_not_failed() {
        let mut reply = Reply::default();
        reply.add(b"Bob says, \"I don't understand that.\"");
        assert_eq!(reply.take_failure(), None);
    }
}
