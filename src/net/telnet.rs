//! Splits a client's byte stream into lines and telnet commands.
//!
//! The decoder keeps its state between calls, so it does not matter where packets are cut.
//!
//! No line ever holds the byte 255. Every telnet command starts with it, and output is sent as it is, so that
//! a world can send commands of its own. Were it let in, no filter on its neighbours would help: the command
//! parser and MOO code cut and join text, and can put any typed byte after it. So a doubled IAC is dropped, as
//! on the old servers. UTF-8 never uses the byte, and binary mode spells it `~FF`.

use serde::{Deserialize, Serialize};
use stampede_connections::latin1;

const IAC: u8 = 255;
const DONT: u8 = 254;
const WILL: u8 = 251;
const SUBNEGOTIATION_BEGIN: u8 = 250;
const SUBNEGOTIATION_END: u8 = 240;
const BACKSPACE: u8 = 0x08;
const DELETE: u8 = 0x7f;

/// Buffers larger than this are given back after use, so that idle connections stay small.
const KEPT_CAPACITY: usize = 512;

/// One whole unit of input.
#[derive(Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// A line, without its ending, the byte 255, or any control character but tab.
    Line(&'a [u8]),
    /// A telnet command as it was sent, from its IAC on.
    Command(&'a [u8]),
}

/// A line or a subnegotiation grew past the limit.
#[derive(Debug, PartialEq, Eq)]
pub struct TooLong;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
enum State {
    #[default]
    Text,
    AfterIac,
    AwaitingOption,
    Subnegotiation,
    SubnegotiationAfterIac,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Decoder {
    state: State,
    after_return: bool,
    #[serde(with = "latin1")]
    line: Vec<u8>,
    #[serde(with = "latin1")]
    command: Vec<u8>,
    #[serde(skip)]
    max_length: usize,
}

impl Decoder {
    pub fn new(max_length: usize) -> Self {
        Self { state: State::Text, after_return: false, line: Vec::new(), command: Vec::new(), max_length }
    }

    pub(super) fn with_max_length(self, max_length: usize) -> Self {
        Self { max_length, ..self }
    }

    /// Passes each frame that `bytes` completes to `receive`, in order.
    pub fn feed(&mut self, bytes: &[u8], mut receive: impl FnMut(Frame)) -> Result<(), TooLong> {
        for &byte in bytes {
            match self.state {
                State::Text if byte != IAC => self.text_byte(byte, &mut receive),
                _ if self.command.len() >= self.max_length => return Err(TooLong),
                _ => self.command_byte(byte, &mut receive),
            }
            if self.line.len() > self.max_length {
                return Err(TooLong);
            }
        }
        Ok(())
    }

    pub fn has_partial_line(&self) -> bool {
        !self.line.is_empty()
    }

    pub(crate) fn partial_line(&self) -> &[u8] {
        &self.line
    }

    /// Gives up the unfinished line, for a connection that has switched to binary mode.
    pub fn take_partial_line(&mut self) -> Vec<u8> {
        self.after_return = false;
        std::mem::take(&mut self.line)
    }

    fn text_byte(&mut self, byte: u8, receive: &mut impl FnMut(Frame)) {
        match byte {
            b'\n' if self.after_return => {}
            b'\r' | b'\n' => {
                receive(Frame::Line(&self.line));
                reset(&mut self.line);
            }
            BACKSPACE | DELETE => self.erase_character(),
            b'\t' | b' '.. => self.line.push(byte),
            _ => {}
        }
        self.after_return = byte == b'\r';
    }

    /// Erases a whole UTF-8 character if the line ends in one, and otherwise one byte.
    fn erase_character(&mut self) {
        let length = self.line.len();
        let width = (1..=length.min(4)).find(|width| str::from_utf8(&self.line[length - width..]).is_ok());
        self.line.truncate(length.saturating_sub(width.unwrap_or(1)));
    }

    fn command_byte(&mut self, byte: u8, receive: &mut impl FnMut(Frame)) {
        self.command.push(byte);
        self.state = match (self.state, byte) {
            (State::Text, _) => State::AfterIac,
            (State::AfterIac, IAC) => {
                self.command.clear();
                State::Text
            }
            (State::AfterIac, SUBNEGOTIATION_BEGIN) => State::Subnegotiation,
            (State::AfterIac, WILL..=DONT) => State::AwaitingOption,
            (State::AfterIac | State::AwaitingOption, _)
            | (State::SubnegotiationAfterIac, SUBNEGOTIATION_END) => {
                receive(Frame::Command(&self.command));
                reset(&mut self.command);
                State::Text
            }
            (State::Subnegotiation, IAC) => State::SubnegotiationAfterIac,
            (State::Subnegotiation | State::SubnegotiationAfterIac, _) => State::Subnegotiation,
        };
    }
}

fn reset(buffer: &mut Vec<u8>) {
    buffer.clear();
    buffer.shrink_to(KEPT_CAPACITY);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Decodes `bytes` cut into packets of every size, which must all give the same frames.
    fn decode(bytes: &[u8]) -> Vec<String> {
        let in_packets = |size| {
            let (mut decoder, mut frames) = (Decoder::new(64), Vec::new());
            for packet in bytes.chunks(size) {
                let describe = |frame: Frame| match frame {
                    Frame::Line(line) => frames.push(line.escape_ascii().to_string()),
                    Frame::Command(command) => frames.push(format!("{command:?}")),
                };
                decoder.feed(packet, describe).unwrap();
            }
            frames
        };
        let whole = in_packets(bytes.len());
        (1..bytes.len()).for_each(|size| assert_eq!(in_packets(size), whole, "in packets of {size}"));
        whole
    }

    #[test]
    fn every_line_ending_ends_one_line() {
        assert_eq!(decode(b"a\r\nb\nc\r\0d\r\r\n\ne"), ["a", "b", "c", "d", "", ""]);
    }

    #[test]
    fn control_characters_are_dropped_and_high_bytes_kept() {
        assert_eq!(decode(b"\x01a\tb\x1b\xc3\xa9\xe9\n"), [r"a\tb\xc3\xa9\xe9"]);
    }

    #[test]
    fn backspace_erases_one_character() {
        assert_eq!(decode("\x08ab\x7fé\x08🐂\x08c\n".as_bytes()), ["ac"]);
        assert_eq!(decode(b"a\xe9\x08\n"), ["a"]);
    }

    #[test]
    fn commands_are_taken_out_of_the_line() {
        assert_eq!(decode(b"lo\xff\xfb\x1fo\xff\xf1k\n"), ["[255, 251, 31]", "[255, 241]", "look"]);
    }

    #[test]
    fn a_doubled_iac_is_dropped_from_a_line_and_kept_in_a_command() {
        assert_eq!(decode(b"a\xff\xffb\r\xff\xff\n"), ["ab"]);
        assert_eq!(decode(b"\xff\xfa\xff\xff\xf0\n\xff\xf0"), ["[255, 250, 255, 255, 240, 10, 255, 240]"]);
    }

    #[test]
    fn a_line_cannot_smuggle_a_command() {
        assert_eq!(decode(b"\xff\xff\xfb\xfaa\xff\xffb\x08\xfd\n"), [r"\xfb\xfaa\xfd"]);
    }

    #[test]
    fn endless_input_is_refused() {
        assert_eq!(Decoder::new(4).feed(b"1234\n1234", |_| {}), Ok(()));
        assert_eq!(Decoder::new(4).feed(b"12345", |_| {}), Err(TooLong));
        assert_eq!(Decoder::new(4).feed(b"\xff\xfa123", |_| {}), Err(TooLong));
        assert_eq!(Decoder::new(4).feed(b"\xff\xfa1\xff\xf0", |_| {}), Err(TooLong));
    }
}
