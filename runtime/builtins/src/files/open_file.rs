//! Files that MOO code holds open. Reads are buffered; writes are not, so a crash loses none.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::file_error;
use crate::binary::to_binary_string;
use crate::handles::Handles;
use crate::prelude::*;

#[derive(Clone, Copy)]
pub struct Mode([u8; 4]);

impl Mode {
    pub fn parse(text: &[u8]) -> Option<Mode> {
        let letters: [u8; 4] = text.try_into().ok()?;
        matches!(letters, [b'r' | b'w' | b'a', b'+' | b'-', b't' | b'b', b'f' | b'n'])
            .then_some(Mode(letters))
    }

    pub fn reads(self) -> bool {
        self.0[0] == b'r' || self.0[1] == b'+'
    }

    pub fn writes(self) -> bool {
        self.0[0] != b'r' || self.0[1] == b'+'
    }

    pub fn is_binary(self) -> bool {
        self.0[2] == b'b'
    }

    /// As ToastStunt reports it, which is always with a `+`.
    pub fn shown(self) -> [u8; 4] {
        [if self.reads() { b'r' } else { b'w' }, b'+', self.0[2], self.0[3]]
    }
}

pub struct OpenFile {
    pub name: Str,
    pub mode: Mode,
    /// A read has run into the end since the last seek.
    pub at_end: bool,
    reader: BufReader<File>,
}

pub type OpenFiles = Handles<OpenFile>;

/// Runs `action` on a wizard's open file.
pub fn with_file<R>(
    vm: &mut Vm,
    handle: &Value,
    action: impl FnOnce(&Vm, &mut OpenFile) -> Result<R, Stop>,
) -> Result<R, Stop> {
    require_wizard(vm)?;
    let mut files = std::mem::take(vm.extension::<OpenFiles>());
    let result = match handle.as_int().and_then(|number| files.get_mut(number)) {
        Some(file) => action(vm, file),
        None => Err(raise(Error::InvArg, "Invalid FHANDLE", handle.clone())),
    };
    *vm.extension() = files;
    result
}

impl OpenFile {
    pub fn open(path: &Path, name: Str, mode: Mode) -> io::Result<OpenFile> {
        let access = mode.0[0];
        let mut options = OpenOptions::new();
        options.read(mode.reads()).write(mode.writes());
        options.create(access != b'r').truncate(access == b'w').append(access == b'a');
        // A named pipe with nobody at its other end must not stop the server.
        let mut file = options.custom_flags(libc::O_NONBLOCK).open(path)?;
        if access == b'a' && !mode.reads() && file.metadata()?.is_file() {
            file.seek(SeekFrom::End(0))?;
        }
        Ok(OpenFile { name, mode, at_end: false, reader: BufReader::new(file) })
    }

    fn named<T>(&self, result: io::Result<T>) -> Result<T, Stop> {
        result.map_err(|cause| file_error(&cause, &self.name))
    }

    pub fn metadata(&self) -> Result<Metadata, Stop> {
        self.named(self.reader.get_ref().metadata())
    }

    pub fn position(&mut self) -> Result<u64, Stop> {
        let position = self.reader.stream_position();
        self.named(position)
    }

    pub fn seek(&mut self, to: SeekFrom) -> Result<(), Stop> {
        let moved = self.reader.seek(to);
        self.named(moved).map(|_| self.at_end = false)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        if !self.reader.buffer().is_empty() {
            self.seek(SeekFrom::Current(0))?;
        }
        self.named(self.reader.get_ref().write_all(bytes))
    }

    pub fn read(&mut self, vm: &Vm, count: u64) -> Result<Vec<u8>, Stop> {
        let mut bytes = Vec::new();
        let read =
            self.reader.by_ref().take(count.min(vm.limits.string_length as u64 + 1)).read_to_end(&mut bytes);
        check_string(vm, self.named(read)?)?;
        self.at_end |= (bytes.len() as u64) < count;
        Ok(bytes)
    }

    /// Replaces `line` by the next one, with its newline. False at the end of the file.
    pub fn read_line(&mut self, vm: &Vm, line: &mut Vec<u8>) -> Result<bool, Stop> {
        vm.check_time()?;
        line.clear();
        let read = self.reader.by_ref().take(vm.limits.string_length as u64 + 1).read_until(b'\n', line);
        check_string(vm, self.named(read)?)?;
        self.at_end |= !line.ends_with(b"\n");
        Ok(!line.is_empty())
    }

    /// A binary string, or text without control characters and bytes that are not UTF-8.
    pub fn to_moo(&self, vm: &Vm, bytes: &[u8]) -> Result<Str, Stop> {
        if self.mode.is_binary() {
            return to_binary_string(vm, bytes);
        }
        let text = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().bytes());
        Ok(text.filter(|byte| !byte.is_ascii_control()).collect::<Vec<u8>>().into())
    }
}
