//! Makes recordings of play, in the relay that is `stampede record` and in a server with `--record`.
//!
//! A [`Recorder`] hears both directions of each connection. A connection's `transcript` decides what of its input
//! may be stored, with `lobby` before the login and `masking` after it, and the `writer` appends that to the file.

mod cues;
mod lobby;
mod masking;
mod passwords;
mod recorder;
mod relay;
mod splitter;
#[cfg(test)]
mod tests;
mod transcript;
mod writer;

use std::path::PathBuf;

use clap::Args;
use regex::bytes::{Regex, RegexBuilder};

pub use recorder::{Recorder, RecorderRecord, Succession};
pub use relay::{EXAMPLES, Record, run};
pub use writer::Claim;

const MASK_HELP: &str = "Keep more out of the recording: what this regular expression's groups match, or the \
                         whole line if it has none. Case is ignored. May be repeated";

#[derive(Debug, Args)]
#[command(next_help_heading = "Recording")]
pub struct RecordOptions {
    /// Add what players type to this recording, for `replay`. It holds their private words, but no passwords
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,

    #[arg(long = "mask", value_name = "REGEX", value_parser = parse_mask, requires = "record", help = MASK_HELP)]
    pub masks: Vec<Regex>,
}

/// Players' bytes need not be UTF-8, so `.` must match any of them.
fn parse_mask(pattern: &str) -> Result<Regex, regex::Error> {
    RegexBuilder::new(pattern).case_insensitive(true).unicode(false).build()
}
