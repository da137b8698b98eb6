//! The text checkpoints in a world's directory, of which only the latest few are kept.

use std::path::{Path, PathBuf};
use std::{fs, io};

const PREFIX: &str = "world-";
const SUFFIX: &str = ".db";

pub fn folder(directory: &Path) -> PathBuf {
    directory.join("backups")
}

/// The oldest first. They are numbered, not dated, so a clock that is set back cannot misorder them.
pub fn list(directory: &Path) -> Vec<(u64, PathBuf)> {
    let numbered = |entry: fs::DirEntry| {
        let number = entry.file_name().to_str()?.strip_prefix(PREFIX)?.strip_suffix(SUFFIX)?.parse().ok()?;
        Some((number, entry.path()))
    };
    let mut backups: Vec<_> =
        fs::read_dir(folder(directory)).into_iter().flatten().flatten().filter_map(numbered).collect();
    backups.sort_unstable();
    backups
}

/// Where the next one goes.
pub fn next(directory: &Path) -> io::Result<PathBuf> {
    let folder = folder(directory);
    fs::create_dir_all(&folder)?;
    let number = list(directory).last().map_or(1, |(number, _)| number.saturating_add(1));
    Ok(folder.join(format!("{PREFIX}{number:06}{SUFFIX}")))
}

/// Call it only after a new one is in place, so that failed checkpoints never use up the good ones.
pub fn keep_latest(directory: &Path, count: usize) -> io::Result<()> {
    list(directory).into_iter().rev().skip(count).try_for_each(|(_, path)| fs::remove_file(path))
}
