//! A text file's lines, one at a time and of bounded length, however an editor saved them.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{bail, ensure};

use super::format::{HEADER, MAX_LINE_BYTES};
use crate::source;

/// How much of a file is looked at to tell what it is.
const SAMPLE_BYTES: u64 = 8192;
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

pub struct Lines {
    input: Box<dyn BufRead + Send>,
    /// The file was UTF-16, and `input` is its text in UTF-8.
    pub is_converted: bool,
    next_offset: u64,
    /// The line last read, without its ending. Of one that is too long, only the start.
    pub text: Vec<u8>,
    pub number: u64,
    pub offset: u64,
    /// Only a file's last line can lack its ending.
    pub is_ended: bool,
}

impl Lines {
    /// Also gives the first few thousand bytes of the text.
    pub fn open(path: &Path) -> anyhow::Result<(Lines, Vec<u8>)> {
        let mut file = File::open(path)?;
        let mut sample = Vec::new();
        file.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample)?;
        ensure!(!sample.is_empty(), "it is empty");
        let is_converted = !is_cut_header(&sample)
            && matches!(
                sample[..],
                [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=255, 0, ..] | [0, 1..=255, ..] | [0, 0, 0xfe, ..]
            );
        let mut next_offset = 0;
        let input: Box<dyn BufRead + Send> = if is_converted {
            file.read_to_end(&mut sample)?;

            let mut text = source::lines(&sample)?.join(&b'\n');
            text.push(b'\n');
            sample = text[..text.len().min(SAMPLE_BYTES as usize)].to_vec();
            Box::new(Cursor::new(text))
        } else {
            if sample.starts_with(UTF8_MARK) {
                next_offset = sample.drain(..UTF8_MARK.len()).len() as u64;
            }
            Box::new(BufReader::new(Cursor::new(sample.clone()).chain(file)))
        };
        let lines = Lines {
            input,
            is_converted,
            next_offset,
            text: Vec::new(),
            number: 0,
            offset: 0,
            is_ended: true,
        };
        Ok((lines, sample))
    }

    /// Reads the next line. False at the end of the file.
    pub fn advance(&mut self) -> anyhow::Result<bool> {
        self.text.clear();
        self.number += 1;
        self.offset = self.next_offset;
        self.is_ended = false;
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.text.is_empty());
            }
            let end = memchr::memchr2(b'\r', b'\n', buffer);
            let ending = end.map(|end| buffer[end]);
            let piece = &buffer[..end.unwrap_or(buffer.len())];
            let (kept, excess) = piece.split_at(piece.len().min(MAX_LINE_BYTES - self.text.len()));
            // A crash can leave any number of zeros at the end of a file.
            if excess.iter().any(|&byte| byte != 0) {
                bail!("the line is longer than {MAX_LINE_BYTES} bytes");
            }
            self.text.extend_from_slice(kept);
            let length = piece.len();
            self.consume(length);
            if let Some(ending) = ending {
                self.consume(1);
                if ending == b'\r' && self.input.fill_buf()?.first() == Some(&b'\n') {
                    self.consume(1);
                }
                self.is_ended = true;
                return Ok(true);
            }
        }
    }

    fn consume(&mut self, length: usize) {
        self.input.consume(length);
        self.next_offset += length as u64;
    }

    /// Where the line last read begins, for a message.
    pub fn position(&self) -> String {
        let of_what = if self.is_converted { " of the text as UTF-8" } else { "" };
        format!("line {}, at byte {}{of_what}", self.number, self.offset)
    }
}

fn without_trailing_zeros(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// Whether the file is a recording that was cut off before the end of its first line.
pub fn is_cut_header(sample: &[u8]) -> bool {
    let written = without_trailing_zeros(sample);
    !written.is_empty() && HEADER.as_bytes().starts_with(written)
}
