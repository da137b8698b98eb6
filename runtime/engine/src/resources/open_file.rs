//! Files that MOO code holds open. Reads are buffered; writes are not, so a crash loses none.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex};

use cap_std::fs::{Metadata, OpenOptions, OpenOptionsExt};
use rustix::fs::OFlags;
use stampede_value::Str;

use super::directories::ConfinedPath;

#[derive(Clone, Copy)]
pub struct FileMode([u8; 4]);

impl FileMode {
    pub fn parse(text: &[u8]) -> Option<FileMode> {
        let letters: [u8; 4] = text.try_into().ok()?;
        matches!(letters, [b'r' | b'w' | b'a', b'+' | b'-', b't' | b'b', b'f' | b'n'])
            .then_some(FileMode(letters))
    }

    pub fn letters(self) -> [u8; 4] {
        self.0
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
    pub mode: FileMode,
    /// Each operation that is under way holds a clone, so closing the handle cuts none short.
    pub contents: Arc<Mutex<FileContents>>,
}

/// The part of an open file that another thread may use.
pub struct FileContents {
    /// A read has run into the end since the last seek.
    pub at_end: bool,
    reader: BufReader<File>,
}

impl FileContents {
    pub fn open(path: &ConfinedPath, mode: FileMode) -> io::Result<FileContents> {
        let access = mode.0[0];
        let mut options = OpenOptions::new();
        options.read(mode.reads()).write(mode.writes());
        options.create(access != b'r').truncate(access == b'w').append(access == b'a');
        // A named pipe with nobody at its other end must not stop the server.
        options.custom_flags(OFlags::NONBLOCK.bits().cast_signed());
        let (directory, path) = path.open()?;
        let mut file = directory.open_with(path, &options)?.into_std();
        if access == b'a' && !mode.reads() && file.metadata()?.is_file() {
            file.seek(SeekFrom::End(0))?;
        }
        Ok(FileContents { at_end: false, reader: BufReader::new(file) })
    }

    /// A file that another process opened.
    pub fn inherit(file: File, at_end: bool) -> FileContents {
        FileContents { at_end, reader: BufReader::new(file) }
    }

    /// The file, set to where MOO code has read to. What was read ahead from a pipe cannot be put back.
    pub fn to_hand_over(&mut self) -> &File {
        let _ = self.position().and_then(|position| self.reader.seek(SeekFrom::Start(position)));
        self.reader.get_ref()
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        Metadata::from_file(self.reader.get_ref())
    }

    pub fn position(&mut self) -> io::Result<u64> {
        self.reader.stream_position()
    }

    pub fn seek(&mut self, to: SeekFrom) -> io::Result<()> {
        self.reader.seek(to).map(|_| self.at_end = false)
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        if !self.reader.buffer().is_empty() {
            self.seek(SeekFrom::Current(0))?;
        }
        self.reader.get_ref().write_all(bytes)
    }

    pub fn read(&mut self, most: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.reader.by_ref().take(most).read_to_end(&mut bytes).map(|_| bytes)
    }

    /// Replaces `line` by the next one, with its newline.
    pub fn read_line(&mut self, most: u64, line: &mut Vec<u8>) -> io::Result<()> {
        line.clear();
        self.reader.by_ref().take(most).read_until(b'\n', line).map(drop)
    }
}
