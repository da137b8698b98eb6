//! The two directories that MOO code may reach into, and what keeps it there.

use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use cap_std::ambient_authority;
use cap_std::fs::{Dir, OpenOptions, OpenOptionsExt};
use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, mkdirat, renameat, statat, unlinkat};

pub struct Directories {
    /// For the file and SQLite built-ins.
    pub files: Confinement,
    /// For `exec()`.
    pub executables: Confinement,
}

impl Default for Directories {
    fn default() -> Self {
        Directories { files: Confinement::to("files"), executables: Confinement::to("executables") }
    }
}

/// A directory that paths may not leave. It need not exist, and is looked up afresh for each use.
#[derive(Clone)]
pub struct Confinement {
    root: PathBuf,
}

/// What a path inside a [`Confinement`] leads to.
pub struct ConfinedPath {
    /// The root and the name as given, for SQLite and `exec()`, which cannot start from an open directory.
    pub spelled: PathBuf,
    base: PathBuf,
    relative: PathBuf,
}

impl ConfinedPath {
    /// A directory and a path in it. Whatever is done through them stays inside, even if a link has appeared since.
    pub fn open(&self) -> io::Result<(Dir, &Path)> {
        Ok((Dir::open_ambient_dir(&self.base, ambient_authority())?, &self.relative))
    }

    /// The directory that it leads to, and the names in it. `cap-std`'s own listing would also need
    /// permission to search the directory.
    pub fn list(&self) -> io::Result<(Dir, impl Iterator<Item = io::Result<PathBuf>> + use<>)> {
        let (base, path) = self.open()?;
        let as_directory = OFlags::DIRECTORY.bits().cast_signed();
        let opened =
            base.open_with(path, OpenOptions::new().read(true).custom_flags(as_directory))?.into_std();
        let names = rustix::fs::Dir::new(opened.try_clone()?)?.filter_map(|entry| match entry {
            Ok(entry) if matches!(entry.file_name().to_bytes(), b"." | b"..") => None,
            Ok(entry) => Some(Ok(path_of(entry.file_name().to_bytes()).into())),
            Err(cause) => Some(Err(cause.into())),
        });
        Ok((Dir::from_std_file(opened), names))
    }
}

/// A name in a folder inside a [`Confinement`]. If it is a link, it stands for the link itself.
pub struct ConfinedEntry {
    /// None for the root, which a world may make and remove, and whose own path is the operator's to choose.
    folder: Option<ConfinedPath>,
    /// With any slashes at its end. `cap-std` would drop those, and they tell the system to expect a directory.
    name: PathBuf,
}

impl ConfinedEntry {
    fn at<T>(&self, action: impl FnOnce(BorrowedFd, &Path) -> io::Result<T>) -> io::Result<T> {
        let Some(folder) = &self.folder else { return action(CWD, &self.name) };
        let (base, path) = folder.open()?;
        action(base.open_dir(path)?.as_fd(), &self.name)
    }

    pub fn make_directory(&self) -> io::Result<()> {
        self.at(|folder, name| Ok(mkdirat(folder, name, Mode::RWXU | Mode::RWXG | Mode::RWXO)?))
    }

    pub fn remove_directory(&self) -> io::Result<()> {
        self.at(|folder, name| Ok(unlinkat(folder, name, AtFlags::REMOVEDIR)?))
    }

    /// A file or an empty directory.
    pub fn remove(&self) -> io::Result<()> {
        self.at(|folder, name| {
            let kind = FileType::from_raw_mode(statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?.st_mode);
            Ok(unlinkat(folder, name, if kind.is_dir() { AtFlags::REMOVEDIR } else { AtFlags::empty() })?)
        })
    }

    pub fn rename_to(&self, new: &ConfinedEntry) -> io::Result<()> {
        self.at(|folder, name| {
            new.at(|new_folder, new_name| Ok(renameat(folder, name, new_folder, new_name)?))
        })
    }
}

/// None for a name that ToastStunt refuses. One that starts with a slash starts at the root too.
fn relative_path(name: &[u8]) -> Option<&[u8]> {
    let is_refused = name.starts_with(b"..") || name.windows(2).any(|pair| pair == b"/.");
    (!is_refused).then(|| &name[name.iter().take_while(|byte| **byte == b'/').count()..])
}

fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

impl Confinement {
    pub fn to(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    /// None for a name that is refused, or that a link leads out from.
    pub fn resolve(&self, name: &[u8]) -> Option<ConfinedPath> {
        let name = relative_path(name)?;
        let spelled = self.root.join(path_of(name));
        // With no root there is nothing to reach, and the operation itself will say so.
        if !self.root.exists() {
            return Some(ConfinedPath { base: self.root.clone(), relative: path_of(name).into(), spelled });
        }
        let mut path = self.follow(spelled)?;
        if name.ends_with(b"/") {
            path.relative.push("");
        }
        Some(path)
    }

    /// Likewise, but a link at the very end is not followed.
    pub fn entry(&self, name: &[u8]) -> Option<ConfinedEntry> {
        let name = relative_path(name)?;
        let Some(last) = path_of(name).file_name() else {
            return Some(ConfinedEntry { folder: None, name: self.root.join(path_of(name)) });
        };
        let slashes = name.iter().rev().take_while(|byte| **byte == b'/').count();
        let (folder, last) = name.split_at(name.len() - slashes - last.len());
        let folder = &folder[..folder.iter().rposition(|byte| *byte != b'/').map_or(0, |end| end + 1)];
        Some(ConfinedEntry { folder: Some(self.resolve(folder)?), name: path_of(last).into() })
    }

    /// Where a path from the working directory leads, if that is inside.
    pub fn follow(&self, path: PathBuf) -> Option<ConfinedPath> {
        let root = self.root.canonicalize().ok()?;
        let relative = locate(&root, &path)?;
        let (base, relative) = match (root.parent(), root.file_name()) {
            // The root may have lost the permission that it takes to start from it.
            (Some(parent), Some(name)) if relative == Path::new(".") => (parent.to_owned(), name.into()),
            _ => (root, relative),
        };
        Some(ConfinedPath { base, relative, spelled: path })
    }
}

/// The way from the root to `path`, which need not exist, with no link in it. `cap-std` refuses every
/// absolute link, and an operator's that ends up inside must work. A link to nothing is refused, since
/// writing to it would make its target.
fn locate(root: &Path, path: &Path) -> Option<PathBuf> {
    let existing = path.ancestors().find(|ancestor| ancestor.symlink_metadata().is_ok())?;
    let missing = path.strip_prefix(existing).ok()?;
    if missing.components().any(|part| part == Component::ParentDir) {
        return None;
    }
    let real = existing.canonicalize().ok()?;
    let inside = real.strip_prefix(root).ok()?;
    Some(Path::new(".").components().chain(inside.components()).chain(missing.components()).collect())
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use rustix::fs::chmod;
    use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities};

    use super::*;

    fn scratch() -> (tempfile::TempDir, PathBuf, Confinement) {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().join("files");
        fs::create_dir_all(root.join("folder")).unwrap();
        fs::write(root.join("folder/note"), "inside").unwrap();
        fs::write(scratch.path().join("note"), "outside").unwrap();
        (scratch, root.clone(), Confinement::to(root))
    }

    fn read(path: &ConfinedPath) -> io::Result<String> {
        path.open().and_then(|(directory, path)| directory.read_to_string(path))
    }

    #[test]
    fn a_link_that_appears_after_the_check_does_not_lead_out() {
        let (scratch, root, files) = scratch();
        let path = files.resolve(b"folder/note").unwrap();
        assert_eq!(read(&path).unwrap(), "inside");
        fs::remove_dir_all(root.join("folder")).unwrap();
        symlink(scratch.path(), root.join("folder")).unwrap();
        assert_eq!(fs::read_to_string(&path.spelled).unwrap(), "outside");
        assert_eq!(read(&path).unwrap_err().kind(), io::ErrorKind::PermissionDenied);
    }

    #[test]
    fn an_absolute_link_that_ends_inside_is_followed() {
        let (_scratch, root, files) = scratch();
        symlink(root.join("folder"), root.join("current")).unwrap();
        assert_eq!(read(&files.resolve(b"current/note").unwrap()).unwrap(), "inside");
        let as_a_folder = files.resolve(b"current/note/").unwrap();
        assert_eq!(read(&as_a_folder).unwrap_err().kind(), io::ErrorKind::NotADirectory);
    }

    #[test]
    fn the_root_itself_can_be_made() {
        let (_scratch, root, files) = scratch();
        fs::remove_dir_all(&root).unwrap();
        files.entry(b"/").unwrap().make_directory().unwrap();
        assert!(root.is_dir());
    }

    #[test]
    fn a_slash_at_the_end_asks_for_a_directory() {
        let (_scratch, root, files) = scratch();
        let entry = |name: &str| files.entry(name.as_bytes()).unwrap();
        symlink("folder", root.join("link")).unwrap();
        for new_name in ["new/", "link/"] {
            let refusal = entry("folder/note").rename_to(&entry(new_name)).unwrap_err();
            assert_eq!(refusal.kind(), io::ErrorKind::NotADirectory);
        }
        entry("folder/note").remove().unwrap();
        entry("folder//").remove_directory().unwrap();
        assert!(!root.join("folder").exists());
    }

    #[test]
    fn a_root_that_is_a_link_cannot_be_removed_or_replaced() {
        let (scratch, root, _) = scratch();
        let link = scratch.path().join("link");
        symlink(root, &link).unwrap();
        let entry = |name: &str| Confinement::to(&link).entry(name.as_bytes()).unwrap();
        assert!(entry("").remove().is_err());
        assert!(entry("").rename_to(&entry("moved")).is_err());
        assert!(entry("folder/note").rename_to(&entry("")).is_err());
        assert!(link.is_symlink());
    }

    #[test]
    fn a_directory_that_cannot_be_searched_is_listed() {
        let (_scratch, root, files) = scratch();
        let closed = root.join("folder");
        chmod(&closed, Mode::RUSR).unwrap();
        let list = || {
            // Each thread has its own, and the superuser's would get past any mode.
            let none = CapabilitySet::empty();
            let sets = CapabilitySets { effective: none, permitted: none, inheritable: none };
            set_capabilities(None, sets).unwrap();
            assert!(closed.join("note").metadata().is_err());
            let (_, names) = files.resolve(b"folder").unwrap().list().unwrap();
            names.map(Result::unwrap).collect::<Vec<_>>()
        };
        assert_eq!(std::thread::scope(|scope| scope.spawn(list).join().unwrap()), [Path::new("note")]);
        chmod(&closed, Mode::RWXU).unwrap();
    }
}
