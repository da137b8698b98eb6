//! One connection, which never blocks. Each line goes with an `echo` request, whose answer shows that it was taken.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Instant;

use memchr::memmem;
use stampede_value::ObjId;

use super::cast::player_in;
use crate::rig::{SideDoor, acknowledge};

/// An answer is shorter than this, so no more of an unfinished line is kept.
const MAX_ANSWER_BYTES: usize = 128;
const TELNET_ESCAPE: u8 = 0xff;

/// A line that has not been answered.
#[derive(Clone, Copy)]
pub struct Request {
    pub due: Instant,
    pub kind: usize,
    /// It was typed as a player, so it is wasted on a connection that has not logged in.
    pub needs_player: bool,
}

#[derive(Default)]
pub struct Link {
    /// None until it is let in, and after it has closed.
    pub stream: Option<TcpStream>,
    unsent: VecDeque<u8>,
    unfinished_line: Vec<u8>,
    /// The last of them has the number `requests`.
    pending: VecDeque<Request>,
    requests: u64,
}

impl Link {
    /// It starts with a request of its own, so that even a world with no greeting shows that it has accepted it.
    pub fn new(door: &SideDoor) -> Link {
        Link { unsent: door.echo(0).into_bytes().into(), ..Link::default() }
    }

    pub fn queue(&mut self, door: &SideDoor, line: &[u8], request: Request) {
        self.requests += 1;
        self.pending.push_back(request);
        for &byte in line {
            self.unsent.extend(std::iter::repeat_n(byte, if byte == TELNET_ESCAPE { 2 } else { 1 }));
        }
        self.unsent.extend(b"\r\n");
        self.unsent.extend(door.echo(self.requests).as_bytes());
    }

    pub fn unanswered(&self) -> usize {
        self.pending.len()
    }

    pub fn unsent_bytes(&self) -> usize {
        self.unsent.len()
    }

    /// Sends as much as the server takes. A closed connection shows when it is read.
    pub fn flush(&mut self) {
        while let Some(stream) = &mut self.stream
            && !self.unsent.is_empty()
        {
            match stream.write(self.unsent.as_slices().0) {
                Ok(written) => drop(self.unsent.drain(..written)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => self.unsent.clear(),
            }
        }
    }

    /// Reads once, and gives `answer` each request that was answered, with the connection's player. Says whether
    /// any answer came, and fails if the connection has closed.
    pub fn receive(
        &mut self,
        door: &SideDoor,
        buffer: &mut [u8],
        answer: impl FnMut(Request, Option<ObjId>),
    ) -> io::Result<bool> {
        let Some(stream) = &mut self.stream else { return Ok(false) };
        let length = match stream.read(buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                return Ok(false);
            }
            read => read?,
        };
        acknowledge(stream);
        Ok(self.hear(door, &buffer[..length], answer))
    }

    /// An answer stands for the earlier ones too, which are lost when a player flushes input or output overflows.
    fn hear(
        &mut self,
        door: &SideDoor,
        bytes: &[u8],
        mut answer: impl FnMut(Request, Option<ObjId>),
    ) -> bool {
        let text = &mut self.unfinished_line;
        text.extend(bytes);
        let end = memchr::memrchr(b'\n', text).map_or(0, |at| at + 1);
        let mut has_answer = false;
        for at in memmem::find_iter(&text[..end], door.key()) {
            let line = text[at..].split(|&byte| byte == b'\n').next().unwrap_or_default();
            let Some((_, number, object)) = door.reply_in(line) else { continue };
            let later = self.requests.saturating_sub(number) as usize;
            let answered = self.pending.drain(..self.pending.len().saturating_sub(later));
            answered.for_each(|request| answer(request, player_in(object)));
            has_answer = true;
        }
        *text = text[end.max(text.len().saturating_sub(MAX_ANSWER_BYTES))..].into();
        has_answer
    }

    /// Stops waiting for the oldest request, if it was due by then.
    pub fn abandon_one(&mut self, due_by: Instant) -> Option<Request> {
        self.pending.pop_front_if(|request| request.due <= due_by)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn answers_are_found_wherever_the_output_is_cut() {
        let door = SideDoor::new(2).unwrap();
        let key = door.key();
        let output =
            format!("{key} 0 #-4\r\n{key} 1 #-4\r\n{}> {key} 3 #70\r\n{key} echo 4\r\n", "x".repeat(300));
        for size in 1..output.len() {
            let mut link = Link::new(&door);
            for kind in 1..=4 {
                link.queue(&door, b"look", Request { due: Instant::now(), kind, needs_player: true });
            }
            let mut answers = Vec::new();
            for piece in output.as_bytes().chunks(size) {
                link.hear(&door, piece, |request, player| answers.push((request.kind, player)));
                assert!(link.unfinished_line.len() <= MAX_ANSWER_BYTES);
            }
            assert_eq!(answers, [(1, None), (2, Some(70)), (3, Some(70))]);
            assert_eq!(link.unanswered(), 1);
        }
    }
}
