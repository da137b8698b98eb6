//! Reading an HTTP/1 reply, as leniently as libcurl does.

use std::io::{BufRead, Read};
use std::num::IntErrorKind;

use super::failure::{BAD_REPLY, CUT_SHORT, FetchFailure, NO_REPLY, NOT_RECEIVED, UNSUPPORTED};
use super::transfer::{Field, values};
use super::url::split_at_byte;

/// For all the heads of one transfer together, and again for its trailers.
const MAX_HEAD_BYTES: usize = 256 << 10;

pub struct Head {
    pub status: u16,
    pub fields: Vec<Field>,
}

/// Adds a line to `text`, and gives it without its ending. None if the stream ends first.
fn read_line<'a>(reader: &mut impl BufRead, text: &'a mut Vec<u8>) -> Result<Option<&'a [u8]>, FetchFailure> {
    let start = text.len();
    reader.take((MAX_HEAD_BYTES + 1 - start) as u64).read_until(b'\n', text)?;
    if text.len() > MAX_HEAD_BYTES {
        return Err(FetchFailure::TooBig);
    }
    Ok(text[start..].strip_suffix(b"\n").map(|line| line.strip_suffix(b"\r").unwrap_or(line)))
}

/// Reads up to an empty line. False if the stream ends first.
fn read_fields(
    reader: &mut impl BufRead,
    text: &mut Vec<u8>,
    fields: &mut Vec<Field>,
) -> Result<bool, FetchFailure> {
    while let Some(line) = read_line(reader, text)? {
        match split_at_byte(line, b':') {
            _ if line.contains(&0) => return Err(BAD_REPLY),
            (name, Some(value)) => fields.push((name.into(), value.trim_ascii().into())),
            ([], None) => return Ok(true),
            // The rest of a folded line, which ToastStunt drops.
            ([b' ' | b'\t', ..], None) => {}
            (_, None) => return Err(BAD_REPLY),
        }
    }
    Ok(false)
}

fn status_of(line: &[u8]) -> Option<u16> {
    let line = String::from_utf8_lossy(line).to_ascii_uppercase();
    let mut words = line.split_ascii_whitespace();
    words.next().filter(|version| matches!(*version, "HTTP/1.0" | "HTTP/1.1" | "HTTP/2" | "HTTP/3"))?;
    words.next()?.parse().ok().filter(|status| (100..1000).contains(status))
}

/// Adds exactly `count` bytes to `body`.
fn read_counted(
    reader: &mut impl Read,
    count: u64,
    body: &mut Vec<u8>,
    limit: usize,
) -> Result<(), FetchFailure> {
    let start = body.len();
    read_to_end(reader.take(count), body, limit)?;
    if (body.len() - start) as u64 == count { Ok(()) } else { Err(CUT_SHORT) }
}

pub fn read_to_end(reader: impl Read, body: &mut Vec<u8>, limit: usize) -> Result<(), FetchFailure> {
    reader.take((limit + 1 - body.len()) as u64).read_to_end(body)?;
    if body.len() > limit { Err(FetchFailure::TooBig) } else { Ok(()) }
}

impl Head {
    /// Passes over interim replies. All that it reads is added to `heads`.
    pub fn read(reader: &mut impl BufRead, heads: &mut Vec<u8>) -> Result<Head, FetchFailure> {
        loop {
            if reader.fill_buf()?.is_empty() {
                return Err(NO_REPLY);
            }
            let status = read_line(reader, heads)?.and_then(status_of).ok_or(UNSUPPORTED)?;
            let mut fields = Vec::new();
            read_fields(reader, heads, &mut fields)?;
            if status >= 200 || status == 101 {
                return Ok(Head { status, fields });
            }
        }
    }

    /// The transfer and content codings in lower case, in the order in which they were applied.
    pub fn codings(&self) -> Vec<Vec<u8>> {
        let lists = values(&self.fields, "Content-Encoding").chain(values(&self.fields, "Transfer-Encoding"));
        let names = lists.flat_map(|list| list.split(|byte| *byte == b','));
        names.map(|name| name.trim_ascii().to_ascii_lowercase()).collect()
    }

    fn content_length(&self) -> Result<Option<u64>, FetchFailure> {
        let Some(value) = values(&self.fields, "Content-Length").last() else { return Ok(None) };
        let digits = &value[..value.iter().take_while(|byte| byte.is_ascii_digit()).count()];
        match String::from_utf8_lossy(digits).parse::<u64>() {
            Ok(length) => Ok(Some(length)),
            Err(error) if *error.kind() == IntErrorKind::PosOverflow => Ok(None),
            Err(_) => Err(BAD_REPLY),
        }
    }

    /// The body, still compressed. Trailers join the fields.
    pub fn read_body(&mut self, reader: &mut impl BufRead, limit: usize) -> Result<Vec<u8>, FetchFailure> {
        let mut body = Vec::new();
        if self.codings().iter().any(|coding| coding == b"chunked") {
            self.read_chunks(reader, &mut body, limit)?;
        } else if let Some(length) = self.content_length()? {
            read_counted(reader, length, &mut body, limit)?;
        } else {
            read_to_end(reader, &mut body, limit)?;
        }
        Ok(body)
    }

    fn read_chunks(
        &mut self,
        reader: &mut impl BufRead,
        body: &mut Vec<u8>,
        limit: usize,
    ) -> Result<(), FetchFailure> {
        let mut text = Vec::new();
        loop {
            text.clear();
            let line = read_line(reader, &mut text)?.ok_or(CUT_SHORT)?;
            let digits = &line[..line.iter().take_while(|byte| byte.is_ascii_hexdigit()).count()];
            let size = u64::from_str_radix(&String::from_utf8_lossy(digits), 16).map_err(|_| NOT_RECEIVED)?;
            if size == 0 {
                return read_fields(reader, &mut text, &mut self.fields)?.then_some(()).ok_or(CUT_SHORT);
            }
            read_counted(reader, size, body, limit)?;
            if !read_line(reader, &mut text)?.ok_or(CUT_SHORT)?.is_empty() {
                return Err(NOT_RECEIVED);
            }
        }
    }
}
