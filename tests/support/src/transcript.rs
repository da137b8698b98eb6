//! What an old server has answered, kept so that comparisons with it run where it is not installed.
//!
//! Each entry of a file is a line `> QUESTION LABEL`, then the answer: its lines, each after `|`, or `= DIGEST`.
//! QUESTION is a digest too, so a test whose input has changed finds no answer.

use std::collections::HashMap;
use std::fmt::{self, Write};

use sha2::{Digest, Sha256};
use stampede_value::Dialect;

use crate::old_server::OldServer;
use crate::settings;

const REFRESH: &str = "docs/testing.md says how to record it from the old servers";

pub fn digest(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes)[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Clone, Copy)]
pub enum Keep {
    Text,
    /// For other people's words, and for bulk.
    Digests,
}

#[derive(Clone)]
pub enum Answer {
    Text(String),
    Digest(String),
}

impl Answer {
    pub fn is(&self, text: &str) -> bool {
        match self {
            Answer::Text(own) => own == text,
            Answer::Digest(own) => *own == digest(text),
        }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Answer::Text(text) => formatter.write_str(text),
            Answer::Digest(digest) => write!(formatter, "(a text whose digest is {digest})"),
        }
    }
}

/// It asks the real server if the settings name one, and otherwise its file.
pub struct Transcript {
    path: String,
    keep: Keep,
    server: Option<OldServer>,
    recorded: HashMap<String, Answer>,
    fresh: String,
}

impl Transcript {
    pub fn open(name: &str, dialect: Dialect, keep: Keep) -> Transcript {
        let path = format!("tests/transcripts/{name}.{}.txt", dialect.name());
        let recorded = parse(&std::fs::read_to_string(&path).unwrap_or_default());
        Transcript { path, keep, server: OldServer::of(dialect), recorded, fresh: String::new() }
    }

    pub fn is_live(&self) -> bool {
        self.server.is_some()
    }

    /// `label` is one line, for readers. `question` is all that the answer depends on.
    pub fn answer(
        &mut self,
        label: &str,
        question: impl AsRef<[u8]>,
        ask: impl FnOnce(&OldServer) -> String,
    ) -> Answer {
        let key = digest(question);
        let Some(server) = &self.server else {
            let missing = || panic!("{} has no answer for {label}; {REFRESH}", self.path);
            return self.recorded.get(&key).cloned().unwrap_or_else(missing);
        };
        let text = ask(server);
        writeln!(self.fresh, "> {key} {}", label.trim_end()).unwrap();
        match self.keep {
            Keep::Text => text.split('\n').for_each(|line| writeln!(self.fresh, "|{line}").unwrap()),
            Keep::Digests => writeln!(self.fresh, "= {}", digest(&text)).unwrap(),
        }
        Answer::Text(text)
    }

    /// Call it once every question has been asked. If the settings say so, it replaces the file.
    pub fn finish(self) {
        if self.is_live() && settings::updates() {
            std::fs::write(self.path, self.fresh).unwrap();
        }
    }
}

fn parse(file: &str) -> HashMap<String, Answer> {
    let entry = |text: &str| {
        let (heading, body) = text.split_once('\n').expect("an answer");
        let answer = match body.strip_prefix("= ") {
            Some(digest) => Answer::Digest(digest.into()),
            None => Answer::Text(body[1..].replace("\n|", "\n")),
        };
        (heading.split(' ').next().unwrap_or_default().to_owned(), answer)
    };
    format!("\n{}", file.strip_suffix('\n').unwrap_or(file)).split("\n> ").skip(1).map(entry).collect()
}
