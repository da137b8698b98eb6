//! The two directories that MOO code may reach into, and the check that keeps it there.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

/// Set with `*vm.extension() = Directories { .. }`.
#[derive(Clone, Debug)]
pub struct Directories {
    /// For the file and SQLite built-ins.
    pub files: PathBuf,
    /// For `exec()`.
    pub executables: PathBuf,
}

impl Default for Directories {
    fn default() -> Self {
        Directories { files: "files".into(), executables: "executables".into() }
    }
}

/// Whether an operation acts on a symbolic link at the end of a path, or on what the link points to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    Link,
    Target,
}

/// The path of `name` under `root`, unless it is one that ToastStunt refuses or a link leads out.
/// MOO code cannot make links, so nothing it does can come between this check and the use of the path.
pub(crate) fn resolve(root: &Path, name: &[u8], reach: Reach) -> Option<PathBuf> {
    if name.starts_with(b"..") || name.windows(2).any(|pair| pair == b"/.") {
        return None;
    }
    let relative = &name[name.iter().take_while(|byte| **byte == b'/').count()..];
    let path = root.join(OsStr::from_bytes(relative));
    let checked = if reach == Reach::Link && path != root { path.parent()? } else { &path };
    // With no root there is nothing to reach, and the operation itself will say so.
    (!root.exists() || is_inside(root, checked)).then_some(path)
}

/// The path need not exist. A link to nothing is refused, since writing to it would make its target.
pub(crate) fn is_inside(root: &Path, path: &Path) -> bool {
    let existing = path.ancestors().find(|ancestor| ancestor.symlink_metadata().is_ok());
    let Some((existing, Ok(missing))) = existing.map(|existing| (existing, path.strip_prefix(existing)))
    else {
        return false;
    };
    missing.components().all(|part| part != Component::ParentDir)
        && matches!((existing.canonicalize(), root.canonicalize()), (Ok(real), Ok(root)) if real.starts_with(&root))
}
