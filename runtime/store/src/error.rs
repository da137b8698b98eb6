//! What can go wrong in loading and saving. Every message names the file.

use std::io;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("{}: cannot read the database: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}, line {line}: {cause}", path.display())]
    Malformed { path: PathBuf, line: usize, cause: String },
    /// `problems` has a line for each fault, in the old servers' words.
    #[error("{}: the object hierarchies are damaged beyond repair: {}", path.display(), summary(problems))]
    Damaged { path: PathBuf, problems: Vec<String> },
}

fn summary(problems: &[String]) -> String {
    match problems {
        [] => String::new(),
        [only] => only.clone(),
        [others @ .., last] => format!("{last} (and {} more)", others.len()),
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}", path.display())]
pub struct SaveError {
    pub path: PathBuf,
    pub cause: io::Error,
}
