//! From a wizard's path or handle to a file.

use std::io::SeekFrom;
use std::sync::{Arc, Mutex, PoisonError};

use cap_std::fs::Metadata;
use stampede_engine::{ConfinedEntry, ConfinedPath, Confinement, FileContents, FileMode};

use super::operation::{Bounds, Fault, perform};
use crate::prelude::*;
use crate::text::binary_strings::to_binary_string;

/// A name in the file directory. Finding what it leads to reads the disk, so that is part of the operation.
pub struct FilePath {
    pub root: Confinement,
    pub name: Vec<u8>,
}

impl FilePath {
    pub fn new(vm: &Vm, host: &Host, name: &Str) -> Result<Self, Error> {
        require_wizard(vm)?;
        Ok(Self { root: host.directories.files.clone(), name: name.to_vec() })
    }

    pub fn resolve(&self) -> Result<ConfinedPath, Fault> {
        self.root.resolve(&self.name).ok_or_else(|| Fault::InvalidPath(self.name.clone()))
    }

    pub fn entry(&self) -> Result<ConfinedEntry, Fault> {
        self.root.entry(&self.name).ok_or_else(|| Fault::InvalidPath(self.name.clone()))
    }
}

/// The file that a handle stood for when the built-in was called.
pub struct Handle {
    pub name: Str,
    pub mode: FileMode,
    contents: Arc<Mutex<FileContents>>,
}

impl Handle {
    pub fn of(vm: &Vm, host: &mut Host, handle: &Value) -> Result<Self, Stop> {
        require_wizard(vm)?;
        let open = handle.as_int().and_then(|number| host.files.get_mut(number));
        let open = open.ok_or_else(|| raise(Error::InvArg, "Invalid FHANDLE", handle.clone()))?;
        Ok(Self { name: open.name.clone(), mode: open.mode, contents: open.contents.clone() })
    }

    /// [`perform`], for an operation on this file.
    pub fn perform<T: Send + 'static, R: Returned>(
        self,
        vm: &Vm,
        host: &mut Host,
        operation: impl FnOnce(&mut FileAccess) -> Result<T, Fault> + Send + 'static,
        conclude: impl FnOnce(&Vm, T) -> Result<R, Stop> + 'static,
    ) -> Result<R, Stop> {
        let Self { name, mode, contents } = self;
        let operation = move |bounds: &mut Bounds| {
            let contents = &mut contents.lock().unwrap_or_else(PoisonError::into_inner);
            operation(&mut FileAccess { contents, mode, bounds })
        };
        perform(vm, host, Some(name), operation, |vm, _, output| conclude(vm, output))
    }
}

/// An open file, within the task's limits.
pub struct FileAccess<'a, 'b> {
    pub contents: &'a mut FileContents,
    mode: FileMode,
    pub bounds: &'a mut Bounds<'b>,
}

impl FileAccess<'_, '_> {
    /// One more than a string may hold, so that a longer one is noticed.
    fn most_bytes(&self) -> u64 {
        self.bounds.string_length as u64 + 1
    }

    pub fn metadata(&mut self) -> Result<Metadata, Fault> {
        self.contents.metadata().map_err(Fault::OfOpenFile)
    }

    pub fn position(&mut self) -> Result<u64, Fault> {
        self.contents.position().map_err(Fault::OfOpenFile)
    }

    pub fn seek(&mut self, to: SeekFrom) -> Result<(), Fault> {
        self.contents.seek(to).map_err(Fault::OfOpenFile)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.contents.write(bytes).map_err(Fault::OfOpenFile)
    }

    pub fn read(&mut self, count: u64) -> Result<Vec<u8>, Fault> {
        let bytes = self.contents.read(count.min(self.most_bytes())).map_err(Fault::OfOpenFile)?;
        self.bounds.check_string(bytes.len())?;
        self.contents.at_end |= (bytes.len() as u64) < count;
        Ok(bytes)
    }

    /// Replaces `line` by the next one, with its newline. False at the end of the file.
    pub fn read_line(&mut self, line: &mut Vec<u8>) -> Result<bool, Fault> {
        self.bounds.check_time()?;
        self.contents.read_line(self.most_bytes(), line).map_err(Fault::OfOpenFile)?;
        self.bounds.check_string(line.len())?;
        self.contents.at_end |= !line.ends_with(b"\n");
        Ok(!line.is_empty())
    }

    /// In text mode, leaves out control characters and bytes that are not UTF-8.
    pub fn filter(&self, bytes: &[u8]) -> Vec<u8> {
        if self.mode.is_binary() {
            return bytes.to_vec();
        }
        let text = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().bytes());
        text.filter(|byte| !byte.is_ascii_control()).collect()
    }
}

/// The string for what has been read and [filtered](FileAccess::filter).
pub fn to_moo(vm: &Vm, mode: FileMode, bytes: &[u8]) -> Result<Str, Stop> {
    if mode.is_binary() { to_binary_string(vm, bytes) } else { Ok(Str::new(bytes)) }
}
