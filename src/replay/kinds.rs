//! Sorts lines into kinds of command, by their first word.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use crate::recording::Action;

pub const EVAL: &str = "eval";
pub const AT_PROMPT: &str = "(at a prompt)";
const OTHER: &str = "(other)";
const LONGEST_WORD: usize = 30;
const MOST_KINDS: usize = 200;
/// While counting, the rarest half is forgotten whenever there are this many.
const MOST_CANDIDATES: usize = 20_000;

pub fn kind_of(action: &Action) -> Cow<'static, str> {
    match action {
        Action::Open => "(connection)".into(),
        Action::Login(_) => "(login)".into(),
        Action::Withheld => "(withheld)".into(),
        Action::Close => "(disconnection)".into(),
        Action::Input(line) => kind_of_line(line),
    }
}

pub fn kind_of_line(line: &[u8]) -> Cow<'static, str> {
    match line.trim_ascii_start() {
        [] => "(blank)".into(),
        [b'"', ..] => "say".into(),
        [b':', ..] => "emote".into(),
        [b';', ..] => EVAL.into(),
        [b'#', b'$', b'#', ..] => "(out of band)".into(),
        line => {
            let word = line.split(u8::is_ascii_whitespace).next().unwrap_or_default();
            String::from_utf8_lossy(word).chars().take(LONGEST_WORD).collect::<String>().to_lowercase().into()
        }
    }
}

/// Finds the commonest kinds, in bounded memory: players' slips make any number of first words.
#[derive(Default)]
pub struct Census(HashMap<String, u64>);

impl Census {
    pub fn add(&mut self, kind: &str) {
        match self.0.get_mut(kind) {
            Some(count) => *count += 1,
            None => drop(self.0.insert(kind.into(), 1)),
        }
        if self.0.len() >= MOST_CANDIDATES {
            self.keep_commonest(MOST_CANDIDATES / 2);
        }
    }

    fn keep_commonest(&mut self, most: usize) {
        let mut kinds: Vec<_> = self.0.drain().collect();
        kinds.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        self.0.extend(kinds.into_iter().take(most));
    }

    pub fn finish(mut self) -> Kinds {
        self.keep_commonest(MOST_KINDS);
        Kinds(self.0.into_keys().chain([AT_PROMPT.into()]).collect())
    }
}

/// The kinds that get a row of their own.
pub struct Kinds(HashSet<String>);

impl Kinds {
    pub fn row_for(&self, kind: &str) -> &str {
        self.0.get(kind).map_or(OTHER, String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shorthands_join_their_commands() {
        let lines = ["\"Hi", "SAY Hi", " ;1", ":waves", "@Dig north", ""];
        assert_eq!(
            lines.map(|line| kind_of_line(line.as_bytes())),
            ["say", "say", EVAL, "emote", "@dig", "(blank)"]
        );
    }

    #[test]
    fn a_common_kind_outlasts_any_number_of_slips() {
        let mut census = Census::default();
        for slip in 0..3 * MOST_CANDIDATES {
            census.add(&format!("slip{slip}"));
            census.add(if slip % 1000 < 2 { "zap" } else { "look" });
            assert!(census.0.len() < MOST_CANDIDATES);
        }
        let kinds = census.finish();
        assert_eq!(["look", "zap", "slip59999"].map(|kind| kinds.row_for(kind)), ["look", "zap", OTHER]);
    }
}
