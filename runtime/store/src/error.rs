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
    /// The world was in a served directory.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl LoadError {
    /// The faults in a world that is beyond repair.
    pub fn damage(&self) -> &[String] {
        match self {
            LoadError::Damaged { problems, .. } => problems,
            _ => &[],
        }
    }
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

/// Each message says what to do next.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("another server is already running the world in {}", path.display())]
    InUse { path: PathBuf },
    #[error("{} already holds a world, and an import never overwrites one. Import into a new directory", path.display())]
    Occupied { path: PathBuf },
    #[error(
        "{} has backups but no store. Restore the latest one in {} with --import, or serve another directory",
        path.display(),
        backups.display()
    )]
    OnlyBackups { path: PathBuf, backups: PathBuf },
    #[error("the directory {} holds no world. `stampede serve` makes one", path.display())]
    NoWorld { path: PathBuf },
    #[error(
        "{} has format version {found}, from a newer Stampede; this one reads up to version {known}. Upgrade, \
         or use the newer release to `stampede export` the world and import that dump here",
        path.display()
    )]
    Newer { path: PathBuf, found: i32, known: i32 },
    #[error(
        "{} is damaged: {cause}. It has been left as it is. Restore the latest backup in {} to a new directory: \
         stampede serve NEW_DIR --import BACKUP.db",
        path.display(),
        backups.display()
    )]
    Damaged { path: PathBuf, cause: String, backups: PathBuf },
    #[error("{} holds a ToastStunt world, which cannot run in the lambdamoo dialect. Leave out --dialect", path.display())]
    OtherDialect { path: PathBuf },
    #[error("cannot use {}: {cause}", path.display())]
    Failed { path: PathBuf, cause: String },
}
