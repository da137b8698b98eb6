//! The players' connections to one server, and the lines that have come on them.

use std::io::{self, ErrorKind, Read, Write};
use std::mem::MaybeUninit;
use std::net::{Shutdown, TcpStream};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use rustix::event::{Timespec, epoll};
use stampede_value::ObjId;

use super::literals;
use super::transcript::{Line, text_of};
use crate::rig::{SideDoor, acknowledge};

pub const CLOSED: &str = "(the server closed the connection)";
const READ_BYTES: usize = 1 << 16;
/// Output beyond this much, or a line that grows longer, is not compared.
const MOST_BYTES_A_STEP: usize = 4 << 20;
/// What a line takes besides its text.
const LINE_BYTES: usize = size_of::<Line>();
const SEND_PATIENCE: Duration = Duration::from_secs(30);

struct Client {
    stream: TcpStream,
    unfinished: Vec<u8>,
    /// We have ended our side, so the server's closing is no news.
    has_hung_up: bool,
}

/// The answer to the door's `echo`.
#[derive(Clone, Copy)]
pub struct Echo {
    pub number: u64,
    pub object: ObjId,
    pub at: Instant,
}

#[derive(Default)]
struct Heard {
    lines: Vec<Line>,
    bytes: usize,
    echo: Option<Echo>,
}

impl Heard {
    fn add(&mut self, connection: u64, text: &[u8]) {
        self.bytes += text.len() + LINE_BYTES;
        if self.bytes <= MOST_BYTES_A_STEP {
            self.lines.push(Line { connection, text: text_of(text), ..Line::default() });
        }
    }
}

pub struct Clients {
    door: SideDoor,
    poller: OwnedFd,
    open: HashMap<u64, Client>,
    buffer: Vec<u8>,
    heard: Heard,
}

impl Clients {
    pub fn new(door: SideDoor) -> io::Result<Clients> {
        let poller = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        Ok(Clients {
            door,
            poller,
            open: HashMap::default(),
            buffer: vec![0; READ_BYTES],
            heard: Heard::default(),
        })
    }

    pub fn add(&mut self, connection: u64, stream: TcpStream) -> io::Result<()> {
        stream.set_nonblocking(true)?;
        epoll::add(&self.poller, &stream, epoll::EventData::new_u64(connection), epoll::EventFlags::IN)?;
        self.open.insert(connection, Client { stream, unfinished: Vec::new(), has_hung_up: false });
        Ok(())
    }

    pub fn is_open(&self, connection: u64) -> bool {
        self.open.contains_key(&connection)
    }

    /// A connection that fails is found closed by the next read.
    pub fn send(&mut self, connection: u64, mut bytes: &[u8]) -> io::Result<()> {
        let started = Instant::now();
        while let Some(client) = self.open.get_mut(&connection).filter(|_| !bytes.is_empty()) {
            match client.stream.write(bytes) {
                Ok(written) => bytes = &bytes[written..],
                Err(error) if error.kind() == ErrorKind::WouldBlock && started.elapsed() < SEND_PATIENCE => {
                    self.listen(Duration::from_millis(1))?;
                }
                Err(_) => break,
            }
        }
        Ok(())
    }

    pub fn hang_up(&mut self, connection: u64) {
        if let Some(client) = self.open.get_mut(&connection) {
            client.has_hung_up = true;
            let _ = client.stream.shutdown(Shutdown::Write);
        }
    }

    pub fn forget(&mut self, connection: u64) {
        self.open.remove(&connection);
    }

    /// Waits that long for output, and reads once from each connection that has some. Gives how many bytes came.
    pub fn listen(&mut self, patience: Duration) -> io::Result<usize> {
        let timeout = Timespec { tv_sec: patience.as_secs() as _, tv_nsec: patience.subsec_nanos().into() };
        let mut events = [const { MaybeUninit::uninit() }; 256];
        let ready = match epoll::wait(&self.poller, &mut events, Some(&timeout)) {
            Err(rustix::io::Errno::INTR) => return Ok(0),
            ready => ready?.0,
        };
        Ok(ready.iter().map(|event| self.read(event.data.u64())).sum())
    }

    /// Reads all that has come, or a step's worth if there is no end to it. Gives how many bytes that was.
    pub fn drain(&mut self) -> io::Result<usize> {
        let mut total = 0;
        while total < MOST_BYTES_A_STEP {
            match self.listen(Duration::ZERO)? {
                0 => break,
                bytes => total += bytes,
            }
        }
        Ok(total)
    }

    /// A connection's end counts as a byte.
    fn read(&mut self, connection: u64) -> usize {
        let Some(client) = self.open.get_mut(&connection) else { return 0 };
        let count = match client.stream.read(&mut self.buffer) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => return 0,
            Ok(0) | Err(_) => {
                if !client.unfinished.is_empty() {
                    self.heard.add(connection, &client.unfinished);
                }
                if !client.has_hung_up {
                    self.heard.add(connection, CLOSED.as_bytes());
                }
                self.open.remove(&connection);
                return 1;
            }
            Ok(count) => count,
        };
        let at = Instant::now();
        acknowledge(&client.stream);
        for piece in self.buffer[..count].split_inclusive(|&byte| byte == b'\n') {
            client.unfinished.extend_from_slice(piece);
            let Some(line) = client.unfinished.strip_suffix(b"\n") else { break };
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            match self.door.reply_in(line) {
                Some((prompt, number, object)) => {
                    if !prompt.is_empty() {
                        self.heard.add(connection, prompt);
                    }
                    self.heard.echo =
                        Some(Echo { number, object: literals::integer(object).unwrap_or(-1), at });
                }
                None => self.heard.add(connection, line),
            }
            client.unfinished.clear();
        }
        if client.unfinished.len() > MOST_BYTES_A_STEP {
            self.heard.add(connection, &std::mem::take(&mut client.unfinished));
        }
        count
    }

    pub fn echo(&self, number: u64) -> Option<Echo> {
        self.heard.echo.filter(|echo| echo.number == number)
    }

    /// Those since the last [`take_lines`](Self::take_lines).
    pub fn lines(&mut self) -> &mut [Line] {
        &mut self.heard.lines
    }

    /// Also says whether there were too many to keep.
    pub fn take_lines(&mut self) -> (Vec<Line>, bool) {
        let Heard { mut lines, bytes, .. } = std::mem::take(&mut self.heard);
        lines.sort_by_key(|line| line.connection);
        (lines, bytes > MOST_BYTES_A_STEP)
    }
}
