//! Reads one HTTP/1 message for `read_http()`, from input that arrives in pieces.
//!
//! No crate does this job: MOO code expects ToastStunt's error names, folded headers and bare line feeds.

mod saved_fields;
mod start_line;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use stampede_value::{Map, Str, Value, binary};

const MAX_HEADER_BYTES: usize = 80 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum HttpKind {
    Request,
    Response,
}

/// The name and description that MOO code is given.
#[derive(Clone, Copy)]
struct Fault(&'static str, &'static str);

const EARLY_END: Fault = Fault("INVALID_EOF_STATE", "stream ended at an unexpected time");
const LONG_HEADERS: Fault = Fault("HEADER_OVERFLOW", "too many header bytes seen; overflow detected");
const LONG_BODY: Fault = Fault("BODY_OVERFLOW", "the body is longer than max_string_concat");
const BAD_HEADER: Fault = Fault("INVALID_HEADER_TOKEN", "invalid character in header");
const BAD_LENGTH: Fault = Fault("INVALID_CONTENT_LENGTH", "invalid character in content-length header");
const BAD_CHUNK: Fault = Fault("INVALID_CHUNK_SIZE", "invalid character in chunk size header");
const MALFORMED: Fault = Fault("STRICT", "strict mode assertion failed");

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Expecting {
    StartLine,
    Header,
    Body(u64),
    BodyToEnd,
    ChunkSize,
    Chunk(u64),
    ChunkEnd,
    Trailer,
    Nothing,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct HttpReader {
    kind: HttpKind,
    expecting: Expecting,
    max_body: usize,
    /// The line so far.
    #[serde(with = "crate::latin1")]
    line: Vec<u8>,
    header_bytes: usize,
    /// HTTP/1.1 keeps a connection open unless told otherwise.
    keeps_alive: bool,
    headers: Vec<(Vec<u8>, Vec<u8>)>,
    #[serde(with = "crate::latin1")]
    body: Str,
    #[serde(with = "saved_fields")]
    message: Map,
}

impl HttpReader {
    pub fn new(kind: HttpKind, max_body: usize) -> Self {
        Self {
            kind,
            expecting: Expecting::StartLine,
            max_body,
            line: Vec::new(),
            header_bytes: 0,
            keeps_alive: false,
            headers: Vec::new(),
            body: Str::empty(),
            message: Map::new(),
        }
    }

    /// Takes a binary string; an empty one marks the end of the stream. Once the message is whole or
    /// hopeless, gives the result of `read_http()` and whatever followed the message.
    pub fn feed(&mut self, input: &[u8]) -> Option<(Value, Str)> {
        let Some(bytes) = binary::decode(input) else { return Some((Value::ZERO, Str::empty())) };
        let mut rest = &bytes[..];
        match if rest.is_empty() { self.end_stream() } else { self.consume(&mut rest) } {
            Err(Fault(name, description)) => {
                let error = Map::from_iter([("error", Value::list([name.into(), description.into()]))]);
                Some((error.into(), Str::empty()))
            }
            Ok(()) if self.expecting != Expecting::Nothing => None,
            Ok(()) => {
                let is_padding = rest.iter().all(|byte| b"\r\n".contains(byte));
                Some((self.finish(), binary::encode(if is_padding { &[] } else { rest })))
            }
        }
    }

    fn end_stream(&mut self) -> Result<(), Fault> {
        match self.expecting {
            Expecting::BodyToEnd => self.expecting = Expecting::Nothing,
            Expecting::StartLine if self.line.is_empty() => {}
            _ => return Err(EARLY_END),
        }
        Ok(())
    }

    fn consume(&mut self, rest: &mut &[u8]) -> Result<(), Fault> {
        while !rest.is_empty() {
            self.expecting = match self.expecting {
                Expecting::Nothing => break,
                Expecting::BodyToEnd => self.take_body(rest, u64::MAX).map(|_| Expecting::BodyToEnd)?,
                Expecting::Body(left) => {
                    self.take_body(rest, left)?.map_or(Expecting::Nothing, Expecting::Body)
                }
                Expecting::Chunk(left) => {
                    self.take_body(rest, left)?.map_or(Expecting::ChunkEnd, Expecting::Chunk)
                }
                _ => self.take_line(rest)?,
            };
        }
        Ok(())
    }

    /// Gives how many of the wanted bytes are still to come, if any.
    fn take_body(&mut self, rest: &mut &[u8], wanted: u64) -> Result<Option<u64>, Fault> {
        let taken;
        (taken, *rest) = rest.split_at(wanted.min(rest.len() as u64) as usize);
        if self.body.len() + binary::encoded_length(taken) > self.max_body {
            return Err(LONG_BODY);
        }
        self.body.push(&binary::encode(taken));
        Ok(Some(wanted - taken.len() as u64).filter(|&left| left > 0))
    }

    fn take_line(&mut self, rest: &mut &[u8]) -> Result<Expecting, Fault> {
        let piece = rest.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
        *rest = &rest[piece.len()..];
        self.header_bytes += piece.len();
        if self.header_bytes > MAX_HEADER_BYTES {
            return Err(LONG_HEADERS);
        }
        self.line.extend_from_slice(piece);
        if !piece.ends_with(b"\n") {
            // Something that is not HTTP at all may never send a line feed.
            if self.expecting == Expecting::StartLine {
                start_line::check_beginning(self.kind, &self.line)?;
            }
            return Ok(self.expecting);
        }
        let line = std::mem::take(&mut self.line);
        let line = line.strip_suffix(b"\r\n").unwrap_or(&line[..line.len() - 1]);
        match (self.expecting, line.is_empty()) {
            (Expecting::StartLine, true) => Ok(Expecting::StartLine),
            (Expecting::StartLine, false) => {
                self.keeps_alive = start_line::read(self.kind, line, &mut self.message)?;
                Ok(Expecting::Header)
            }
            (Expecting::Header, true) => self.plan_body(),
            (Expecting::Trailer, true) => Ok(Expecting::Nothing),
            (Expecting::Header | Expecting::Trailer, false) => self.add_header(line).map(|()| self.expecting),
            (Expecting::ChunkSize, _) => self.start_chunk(line),
            (_, true) => Ok(Expecting::ChunkSize),
            (_, false) => Err(MALFORMED),
        }
    }

    fn add_header(&mut self, line: &[u8]) -> Result<(), Fault> {
        let without_indent =
            |text: &[u8]| text.iter().copied().skip_while(|byte| b" \t".contains(byte)).collect();
        if line.contains(&b'\r') {
            return Err(MALFORMED);
        }
        if let (Some(b' ' | b'\t'), Some((_, value))) = (line.first(), self.headers.last_mut()) {
            value.append(&mut without_indent(line));
            return Ok(());
        }
        let is_token = |byte: &u8| byte.is_ascii_alphanumeric() || b" !\"#$%&'*+-./^_`|}~".contains(byte);
        match line.split_at(line.iter().take_while(|byte| is_token(byte)).count()) {
            (name @ [_, ..], [b':', value @ ..]) => {
                self.headers.push((name.to_vec(), without_indent(value)));
                if name.eq_ignore_ascii_case(b"content-length") {
                    self.content_length()?;
                }
            }
            (_, []) => {}
            _ => return Err(BAD_HEADER),
        }
        Ok(())
    }

    fn header(&self, wanted: &str) -> Option<&[u8]> {
        let is_wanted = |name: &[u8]| name.trim_ascii_end().eq_ignore_ascii_case(wanted.as_bytes());
        let value =
            self.headers.iter().rfind(|(name, _)| is_wanted(name)).map(|(_, value)| value.trim_ascii_end());
        value.filter(|value| !value.is_empty())
    }

    fn says(&self, name: &str, word: &str) -> bool {
        self.header(name).is_some_and(|value| value.eq_ignore_ascii_case(word.as_bytes()))
    }

    fn content_length(&self) -> Result<Option<u64>, Fault> {
        self.header("content-length").map(|digits| number(digits, 10).ok_or(BAD_LENGTH)).transpose()
    }

    fn plan_body(&mut self) -> Result<Expecting, Fault> {
        self.header_bytes = 0;
        let length = self.content_length()?;
        if self.header("upgrade").is_some() || self.message.get(&"method".into()) == Some(&"CONNECT".into()) {
            self.message.insert("upgrade".into(), Value::Int(1));
            return Ok(Expecting::Nothing);
        }
        let asks_to = |word| self.says("connection", word) || self.says("proxy-connection", word);
        let stays_open = if self.keeps_alive { !asks_to("close") } else { asks_to("keep-alive") };
        Ok(match length {
            _ if self.says("transfer-encoding", "chunked") => Expecting::ChunkSize,
            Some(length @ 1..) => Expecting::Body(length),
            None if self.kind == HttpKind::Response && !stays_open => Expecting::BodyToEnd,
            _ => Expecting::Nothing,
        })
    }

    fn start_chunk(&mut self, line: &[u8]) -> Result<Expecting, Fault> {
        self.header_bytes = 0;
        let digits = line.split(|byte| b"; ".contains(byte)).next().unwrap_or_default();
        Ok(match number(digits, 16).ok_or(BAD_CHUNK)? {
            0 => Expecting::Trailer,
            size => Expecting::Chunk(size),
        })
    }

    fn finish(&mut self) -> Value {
        let headers =
            self.headers.iter().map(|(name, value)| (binary::encode(name), binary::encode(value).into()));
        self.message.insert("headers".into(), headers.collect::<Map>().into());
        if !self.body.is_empty() {
            self.message.insert("body".into(), std::mem::take(&mut self.body).into());
        }
        std::mem::take(&mut self.message).into()
    }
}

/// Digits alone: no sign, no spaces, and no overflow.
fn number(digits: &[u8], radix: u32) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(digits).ok().filter(|text| !text.starts_with('+'))?, radix).ok()
}
