//! The code of the verbs that have been sampled, as text that is safe to print.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::quality::FixedState;
use stampede_lang::ast::Program;
use stampede_lang::{Style, unparse_within};

use super::names::{SampledVerb, printable_within};

const MAX_LINE_BYTES: usize = 400;
/// A verb whose listing is longer is shown as line numbers alone.
pub(crate) const MAX_SOURCE_BYTES: usize = 256 << 10;

/// A verb's code as reports show it. It is empty if that would be too long.
pub fn source_lines(program: &Program) -> Vec<String> {
    let text = unparse_within(program, Style { parenthesize: false, indent: true }, MAX_SOURCE_BYTES)
        .unwrap_or_default();
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    lines.map(|line| printable_within(&line[..line.len() - 1], MAX_LINE_BYTES)).collect()
}

/// The default is source that is not known.
#[derive(Clone, Debug, Default)]
pub(crate) struct Source {
    pub first_line: u32,
    pub lines: Arc<[String]>,
    /// A hash of those two.
    pub key: u64,
}

impl Source {
    pub fn new(first_line: u32, lines: Vec<String>) -> Source {
        if lines.is_empty() {
            return Source::default();
        }
        Source { key: FixedState::default().hash_one((first_line, &lines)), first_line, lines: lines.into() }
    }

    pub fn of(program: &Program) -> Source {
        Source::new(program.body.first().map_or(1, |first| first.line), source_lines(program))
    }

    /// About the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.lines.iter().map(|line| size_of::<String>() + line.len()).sum()
    }

    pub fn text_of(&self, line: u32) -> Option<&str> {
        self.lines.get(line.checked_sub(self.first_line)? as usize).map(String::as_str)
    }
}

/// One version of a verb's code.
#[derive(Debug)]
pub(crate) struct SourceListing {
    pub verb: Arc<SampledVerb>,
    pub source: Source,
    fingerprint: u64,
}

impl SourceListing {
    pub fn new(verb: Arc<SampledVerb>, source: Source) -> SourceListing {
        SourceListing { fingerprint: FixedState::default().hash_one((&verb, source.key)), verb, source }
    }
}

impl PartialEq for SourceListing {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Eq for SourceListing {}

impl Hash for SourceListing {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
    }
}
