//! Inflating a compressed reply.

use std::io::{ErrorKind, Read};

use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};
use ruzstd::decoding::StreamingDecoder;

use super::connection::Deadline;
use super::failure::{BAD_ENCODING, EXCESS_DATA, FetchFailure};

pub const ACCEPTED: &str = "deflate, gzip, br, zstd";
const MAX_CODINGS: usize = 5;
const BUFFER_BYTES: usize = 1 << 14;
/// Starts a stream in an extension of Brotli that is not for HTTP, and whose window may be 1 GiB.
const LARGE_WINDOW_BROTLI: u8 = 0x11;

/// Leaves out the codings that do not compress.
pub fn compressions(mut codings: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    codings.retain(|coding| !matches!(&coding[..], b"" | b"identity" | b"none" | b"chunked"));
    codings
}

/// Compressing what is small or random makes it larger.
pub fn compressed_limit(limit: usize) -> usize {
    limit + limit / 8 + (64 << 10)
}

/// Undoes the compressions, last first. None of the results may grow far past the limit, nor the last at all.
pub fn inflate(
    mut body: Vec<u8>,
    compressions: &[Vec<u8>],
    limit: usize,
    deadline: &Deadline,
) -> Result<Vec<u8>, FetchFailure> {
    if compressions.len() > MAX_CODINGS {
        return Err(BAD_ENCODING);
    }
    for (layer, name) in compressions.iter().enumerate().rev() {
        let limit = if layer == 0 { limit } else { compressed_limit(limit) };
        let mut output = Output { bytes: Vec::new(), limit, deadline };
        output.inflate(name, &body)?;
        body = output.bytes;
    }
    Ok(body)
}

fn has_zlib_header(input: &[u8]) -> bool {
    matches!(*input, [method, flags, ..] if method & 15 == 8 && u16::from_be_bytes([method, flags]).is_multiple_of(31))
}

struct Output<'a> {
    bytes: Vec<u8>,
    limit: usize,
    deadline: &'a Deadline,
}

impl Output<'_> {
    fn inflate(&mut self, name: &[u8], mut input: &[u8]) -> Result<(), FetchFailure> {
        match name {
            _ if input.is_empty() => Ok(()),
            // Servers mix up these three framings.
            b"gzip" | b"x-gzip" | b"deflate" if has_zlib_header(input) => self.drain(ZlibDecoder::new(input)),
            b"deflate" => self.drain(DeflateDecoder::new(input)),
            b"gzip" | b"x-gzip" if input.starts_with(&[0x1F, 0x8B]) => {
                self.drain(GzDecoder::new(&mut input))?;
                if input.is_empty() { Ok(()) } else { Err(EXCESS_DATA) }
            }
            b"br" if input[0] != LARGE_WINDOW_BROTLI => {
                self.drain(brotli_decompressor::Decompressor::new(input, BUFFER_BYTES))
            }
            b"zstd" => {
                while !input.is_empty() {
                    self.drain(StreamingDecoder::new(&mut input).map_err(|_| BAD_ENCODING)?)?;
                }
                Ok(())
            }
            _ => Err(BAD_ENCODING),
        }
    }

    fn drain(&mut self, mut decoder: impl Read) -> Result<(), FetchFailure> {
        let mut buffer = [0; BUFFER_BYTES];
        while self.bytes.len() <= self.limit {
            self.deadline.time_left()?;
            match decoder.read(&mut buffer) {
                Ok(0) => return Ok(()),
                Ok(count) => self.bytes.extend(&buffer[..count]),
                // libcurl gives what there is of a stream that stops early.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(()),
                Err(_) => return Err(BAD_ENCODING),
            }
        }
        Err(FetchFailure::TooBig)
    }
}
