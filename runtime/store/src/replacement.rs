//! Replaces a file all at once, so that a crash leaves either the old one or the new one.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;
use rustix::io::Errno;

use crate::error::SaveError;

/// A temporary file beside its target. Dropping it before [`commit`](Self::commit) removes it.
pub struct Replacement {
    file: File,
    target: PathBuf,
    /// None if the target is a device or a pipe, which is written directly.
    temporary: Option<PathBuf>,
}

impl Replacement {
    pub fn of(target: &Path) -> Result<Self, SaveError> {
        Self::open(target).map_err(|cause| SaveError { path: target.into(), cause })
    }

    fn open(target: &Path) -> io::Result<Self> {
        let existing = fs::metadata(target).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            let file = File::options().write(true).open(target)?;
            return Ok(Self { file, target: target.into(), temporary: None });
        }
        // Renaming over a symbolic link would replace the link, and leave the file it names stale.
        let target =
            &if target.is_symlink() && existing.is_some() { target.canonicalize()? } else { target.into() };
        let (file, temporary) = claim_temporary(target)?;
        let replacement = Self { file, target: target.into(), temporary: Some(temporary) };
        replacement.file.set_len(0)?;
        if let Some(existing) = existing {
            // A dump holds password hashes, so it stays as private as the last one was.
            replacement.file.set_permissions(existing.permissions())?;
        }
        Ok(replacement)
    }

    pub fn target_path(&self) -> &Path {
        &self.target
    }

    /// Where the bytes go until they are all there.
    pub fn temporary_path(&self) -> &Path {
        self.temporary.as_deref().unwrap_or(&self.target)
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    pub(crate) fn error(&self, cause: io::Error) -> SaveError {
        SaveError { path: self.target.clone(), cause }
    }

    /// Fills the file, syncs it and moves it into place.
    pub fn commit(mut self, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<(), SaveError> {
        fill(&mut self.file).and_then(|()| self.move_into_place()).map_err(|cause| self.error(cause))
    }

    pub(crate) fn move_into_place(&self) -> io::Result<()> {
        let Some(temporary) = &self.temporary else { return Ok(()) };
        self.file.sync_all()?;
        fs::rename(temporary, &self.target)?;
        sync_directory_of(&self.target)
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if let Some(temporary) = self.temporary.as_ref().filter(|path| is_at(&self.file, path)) {
            // One that stays is taken over by the next dump.
            let _ = fs::remove_file(temporary);
        }
    }
}

/// Takes the first of `TARGET.#1#`, `TARGET.#2#`... that no other dump is writing.
fn claim_temporary(target: &Path) -> io::Result<(File, PathBuf)> {
    const MOST_AT_ONCE: u32 = 100;
    for number in 1..=MOST_AT_ONCE {
        let path = with_suffix(target, &format!(".#{number}#"));
        let mut options = File::options();
        options.write(true).create(true).truncate(false).custom_flags(OFlags::NOFOLLOW.bits().cast_signed());
        let file = match options.open(&path) {
            Ok(file) => file,
            Err(_) if path.symlink_metadata().is_ok() => continue,
            Err(error) => return Err(error),
        };
        // Its last writer may have renamed it between our opening and our locking it.
        if !matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && is_at(&file, &path) {
            return Ok((file, path));
        }
    }
    Err(io::Error::other("every name for a temporary file is in use"))
}

fn is_at(file: &File, path: &Path) -> bool {
    let identity = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|found| (found.dev(), found.ino()));
    identity(file.metadata()).is_some_and(|own| Some(own) == identity(path.symlink_metadata()))
}

pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Makes a rename survive a power cut.
pub(crate) fn sync_directory_of(path: &Path) -> io::Result<()> {
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match File::open(directory).and_then(|directory| directory.sync_all()) {
        // Some file systems cannot sync a directory, and some directories cannot be read.
        Err(error) if matches!(Errno::from_io_error(&error), Some(Errno::INVAL | Errno::ACCESS)) => Ok(()),
        result => result,
    }
}
