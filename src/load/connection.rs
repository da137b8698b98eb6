//! One player's connection: logging in, and picking the server's own signals out of the world's text.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::reply::Reply;
use crate::rig::interrupt;

const LOGIN_PATIENCE: Duration = Duration::from_secs(20);
const FIRST_RETRY: Duration = Duration::from_millis(50);
/// How long a login's next prompt is waited for, and the silence that shows it to be complete.
const PROMPT_PATIENCE: Duration = Duration::from_secs(2);
const PROMPT_SILENCE: Duration = Duration::from_millis(20);
const MAX_LINE_BYTES: u64 = 1 << 16;

const DONE: &str = "=done=";
const LOGGED_IN: &str = "=in=";
const FENCE: &str = "=fence=";
/// It does no harm in a world that has it, and is answered in one that does not.
const PROBE: &str = "look";
pub const FLUSH: &[u8] = b".flush\r\n";
const CLOSED: &str = "the server closed the connection";

#[derive(Clone, Copy, PartialEq)]
pub enum Signal {
    /// A command has ended or suspended. Lines that a prompt takes do not send it.
    Suffix,
    LoggedIn,
    /// The server has come to the [fence](fence) with this number.
    Fence(u64),
    /// The answer to [`FLUSH`]: how many lines were still waiting, and are now dropped.
    Flushed(usize),
}

/// Lines that send [`Signal::Fence`] and then a suffix, unless a prompt takes them.
pub fn fence(number: u64) -> String {
    format!("PREFIX {FENCE}{number}\r\n{PROBE}\r\nPREFIX\r\n")
}

/// A mark may follow a prompt on its line. A prompt that took our `PREFIX` or `SUFFIX` may also repeat that.
fn is_marked(line: &[u8], mark: &str) -> bool {
    line.strip_suffix(mark.as_bytes()).is_some_and(|before| !before.ends_with(b"FIX "))
}

/// The number of the fence that this line signals.
pub fn fence_in(line: &[u8]) -> Option<u64> {
    let digits = line.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let (words, number) = line.split_at(line.len() - digits);
    is_marked(words, FENCE).then(|| str::from_utf8(number).ok()?.parse().ok())?
}

pub struct Connection {
    link: BufReader<TcpStream>,
    line: Vec<u8>,
    /// The lines so far in the server's list of what it is flushing.
    flushed: Option<usize>,
    pub reply: Reply,
}

impl Connection {
    pub async fn log_in(address: SocketAddr, login: &[Vec<u8>]) -> anyhow::Result<Connection> {
        let stream = timeout(LOGIN_PATIENCE, TcpStream::connect(address))
            .await
            .unwrap_or_else(|late| Err(late.into()));
        let stream = stream.with_context(|| format!("cannot connect to {address}"))?;
        stream.set_nodelay(true)?;
        let mut connection = Connection {
            link: BufReader::new(stream),
            line: Vec::new(),
            flushed: None,
            reply: Reply::default(),
        };
        let outcome = connection.await_login(login).await;
        outcome.with_context(|| {
            let said = connection.reply.last_lines().pop().unwrap_or_default();
            format!("the login failed (see --login); the server last said \"{said}\"")
        })?;
        connection.reply.clear();
        Ok(connection)
    }

    /// SUFFIX works only after the login, which may take a while, so it is tried until it does.
    async fn await_login(&mut self, login: &[Vec<u8>]) -> anyhow::Result<()> {
        let is_dialogue = login.len() > 1;
        if is_dialogue {
            self.await_prompt().await?;
        }
        for line in login {
            self.send(line).await?;
            if is_dialogue {
                self.await_prompt().await?;
            }
        }
        let probe = |suffix| format!("SUFFIX {suffix}\r\n{PROBE}\r\n").into_bytes();
        let started = Instant::now();
        let mut wait = FIRST_RETRY;
        loop {
            interrupt::check()?;
            self.send(&probe(LOGGED_IN)).await?;
            match timeout(wait, self.skip_to(Signal::LoggedIn)).await {
                Ok(read) => break read?,
                Err(_) if started.elapsed() > LOGIN_PATIENCE => bail!("commands were not taken"),
                Err(_) => wait = (2 * wait).min(LOGIN_PATIENCE / 4),
            }
        }
        self.send(&probe(DONE)).await?;
        timeout(LOGIN_PATIENCE, self.skip_to(Signal::Suffix)).await.context("a command was not answered")?
    }

    /// A world may suspend before it asks for a password, and would miss one that was typed ahead. A prompt need
    /// not end its line.
    async fn await_prompt(&mut self) -> anyhow::Result<()> {
        if timeout(PROMPT_PATIENCE, self.link.fill_buf()).await.is_ok()
            && let Ok(Err(closed)) = timeout(PROMPT_SILENCE, self.skip_to(Signal::LoggedIn)).await
        {
            return Err(closed);
        }
        Ok(())
    }

    /// A world may rename or remove the flush command.
    pub async fn can_flush(&mut self) -> anyhow::Result<bool> {
        self.send(FLUSH).await?;
        let signal = timeout(LOGIN_PATIENCE, self.next_signal()).await.ok().transpose()?;
        self.reply.clear();
        Ok(matches!(signal, Some(Signal::Flushed(_))))
    }

    pub async fn send(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        self.link.write_all(bytes).await.context(CLOSED)
    }

    async fn skip_to(&mut self, signal: Signal) -> anyhow::Result<()> {
        while self.next_signal().await? != signal {}
        Ok(())
    }

    /// Other lines go to the reply. It loses nothing if it is cancelled.
    pub async fn next_signal(&mut self) -> anyhow::Result<Signal> {
        loop {
            let read = (&mut self.link).take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line).await;
            if !matches!(read, Ok(1..)) {
                bail!(CLOSED);
            }
            let signal = self.sort_line();
            self.line.clear();
            if let Some(signal) = signal {
                return Ok(signal);
            }
            if self.link.buffer().is_empty() {
                // LambdaMOO holds a line back until the last is acknowledged, which could take 40 ms.
                let _ = self.link.get_ref().set_quickack(true);
            }
        }
    }

    fn sort_line(&mut self) -> Option<Signal> {
        let line = self.line.trim_ascii_end();
        if let Some(count) = self.flushed.take().filter(|_| line.starts_with(b">> ")) {
            if line == b">> (Done flushing)" {
                return Some(Signal::Flushed(count));
            }
            self.flushed = Some(count + 1);
        } else if is_marked(line, DONE) {
            return Some(Signal::Suffix);
        } else if is_marked(line, LOGGED_IN) {
            return Some(Signal::LoggedIn);
        } else if let Some(number) = fence_in(line) {
            return Some(Signal::Fence(number));
        } else if line.ends_with(b">> No pending input to flush...") {
            return Some(Signal::Flushed(0));
        } else if line.ends_with(b">> Flushing the following pending input:") {
            self.flushed = Some(0);
        } else {
            self.reply.add(line);
        }
        None
    }
}
