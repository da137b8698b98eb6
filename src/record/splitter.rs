//! The server's telnet decoder, made to carry on past a line that is too long.

use crate::net::telnet::{Decoder, Frame};

pub enum Piece<'a> {
    Line(&'a [u8]),
    /// The end of a line that passed the limit.
    LongLine,
    Command(&'a [u8]),
}

pub struct Splitter {
    decoder: Decoder,
    limit: usize,
    is_in_long_line: bool,
}

impl Splitter {
    pub fn new(limit: usize) -> Self {
        Self { decoder: Decoder::new(limit), limit, is_in_long_line: false }
    }

    pub fn feed(&mut self, bytes: &[u8], mut receive: impl FnMut(Piece)) {
        // The decoder gives up on the rest of what it was fed, which must not take a line's ending with it.
        let is_text = |byte: &u8| !matches!(byte, b'\r' | b'\n');
        for run in bytes.chunk_by(|one, next| is_text(one) == is_text(next)) {
            let outcome = self.decoder.feed(run, |frame| match frame {
                Frame::Line(_) if std::mem::take(&mut self.is_in_long_line) => receive(Piece::LongLine),
                Frame::Line(line) => receive(Piece::Line(line)),
                Frame::Command(command) => receive(Piece::Command(command)),
            });
            if outcome.is_err() {
                *self = Self { is_in_long_line: true, ..Self::new(self.limit) };
            }
        }
    }

    /// Takes the line that has not ended yet, if it is wanted.
    pub fn take_partial_line_if(&mut self, is_wanted: impl FnOnce(&[u8]) -> bool) -> Option<Vec<u8>> {
        (self.decoder.has_partial_line() && is_wanted(self.decoder.partial_line()))
            .then(|| self.decoder.take_partial_line())
    }
}
