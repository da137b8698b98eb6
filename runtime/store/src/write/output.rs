//! Buffers a dump's lines. A failed write is remembered and reported at the next [`Output::check`], so
//! the code that writes each line stays plain.

use std::fmt;
use std::io::{self, Write};

const CHUNK: usize = 256 << 10;

pub(super) struct Output<'a> {
    buffer: Vec<u8>,
    sink: &'a mut dyn Write,
    written: usize,
    failure: Option<io::Error>,
}

impl<'a> Output<'a> {
    pub fn new(sink: &'a mut dyn Write) -> Self {
        Self { buffer: Vec::with_capacity(2 * CHUNK), sink, written: 0, failure: None }
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= CHUNK {
            self.flush();
        }
    }

    #[inline]
    pub fn line(&mut self, line: &[u8]) {
        self.buffer.extend_from_slice(line);
        self.bytes(b"\n");
    }

    #[inline(always)]
    pub fn number(&mut self, number: i64) {
        match number {
            0..=9 => self.bytes(&[b'0' + number as u8, b'\n']),
            _ => self.longer_number(number),
        }
    }

    fn longer_number(&mut self, number: i64) {
        self.line(itoa::Buffer::new().format(number).as_bytes());
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.number(count as i64);
    }

    pub fn position(&self) -> usize {
        self.written + self.buffer.len()
    }

    /// For `write!` and `writeln!`.
    pub fn write_fmt(&mut self, text: fmt::Arguments) {
        self.buffer.write_fmt(text).expect("writing to memory succeeds");
    }

    #[cold]
    pub fn flush(&mut self) {
        if self.failure.is_none() {
            self.failure = self.sink.write_all(&self.buffer).err();
        }
        self.written += self.buffer.len();
        self.buffer.clear();
    }

    #[inline]
    pub fn check(&mut self) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }
}
