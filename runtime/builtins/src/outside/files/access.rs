//! From a wizard's path or handle to a file, and from what goes wrong there to a MOO error.

use std::io::{self, SeekFrom};

use cap_std::fs::Metadata;
use stampede_engine::{ConfinedEntry, ConfinedPath, OpenFile};

use crate::prelude::*;
use crate::text::binary_strings::to_binary_string;

/// `subject` becomes the raised value: a name, or a word for the operation.
pub fn file_error(cause: &io::Error, subject: impl AsRef<[u8]>) -> Stop {
    raise(Error::File, system_message(cause), Str::new(subject))
}

fn invalid_path(name: &Str) -> Stop {
    raise(Error::InvArg, "Invalid pathname", name.clone())
}

pub fn confined(vm: &Vm, host: &Host, name: &Str) -> Result<ConfinedPath, Stop> {
    require_wizard(vm)?;
    host.directories.files.resolve(name).ok_or_else(|| invalid_path(name))
}

pub fn confined_entry(vm: &Vm, host: &Host, name: &Str) -> Result<ConfinedEntry, Stop> {
    require_wizard(vm)?;
    host.directories.files.entry(name).ok_or_else(|| invalid_path(name))
}

/// An open file, within the VM's limits.
pub struct FileAccess<'a> {
    vm: &'a Vm,
    pub open: &'a mut OpenFile,
}

impl<'a> FileAccess<'a> {
    pub fn of(vm: &'a Vm, host: &'a mut Host, handle: &Value) -> Result<Self, Stop> {
        require_wizard(vm)?;
        let open = handle.as_int().and_then(|number| host.files.get_mut(number));
        Ok(Self { vm, open: open.ok_or_else(|| raise(Error::InvArg, "Invalid FHANDLE", handle.clone()))? })
    }

    fn attempt<T>(&mut self, action: impl FnOnce(&mut OpenFile) -> io::Result<T>) -> Result<T, Stop> {
        action(self.open).map_err(|cause| file_error(&cause, &self.open.name))
    }

    /// One more than a string may hold, so that a longer one is noticed.
    fn most_bytes(&self) -> u64 {
        self.vm.limits.string_length as u64 + 1
    }

    pub fn metadata(&mut self) -> Result<Metadata, Stop> {
        self.attempt(|file| file.metadata())
    }

    pub fn position(&mut self) -> Result<u64, Stop> {
        self.attempt(OpenFile::position)
    }

    pub fn seek(&mut self, to: SeekFrom) -> Result<(), Stop> {
        self.attempt(|file| file.seek(to))
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        self.attempt(|file| file.write(bytes))
    }

    pub fn read(&mut self, count: u64) -> Result<Vec<u8>, Stop> {
        let most = count.min(self.most_bytes());
        let bytes = self.attempt(|file| file.read(most))?;
        check_string(self.vm, bytes.len())?;
        self.open.at_end |= (bytes.len() as u64) < count;
        Ok(bytes)
    }

    /// Replaces `line` by the next one, with its newline. False at the end of the file.
    pub fn read_line(&mut self, line: &mut Vec<u8>) -> Result<bool, Stop> {
        self.vm.check_time()?;
        let most = self.most_bytes();
        self.attempt(|file| file.read_line(most, line))?;
        check_string(self.vm, line.len())?;
        self.open.at_end |= !line.ends_with(b"\n");
        Ok(!line.is_empty())
    }

    /// A binary string, or text without control characters and bytes that are not UTF-8.
    pub fn to_moo(&self, bytes: &[u8]) -> Result<Str, Stop> {
        if self.open.mode.is_binary() {
            return to_binary_string(self.vm, bytes);
        }
        let text = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().bytes());
        Ok(text.filter(|byte| !byte.is_ascii_control()).collect::<Vec<u8>>().into())
    }
}
