//! From a typed line to words, objects, and the commands that the server handles itself.

mod intrinsic;
mod matching;
mod parser;

pub(crate) use intrinsic::{IntrinsicCommand, IntrinsicSet};
pub use intrinsic::{Programming, VerbToProgram, find_verb_for_programming};
pub use matching::ObjectMatcher;
pub use parser::{ParsedCommand, word_list};
