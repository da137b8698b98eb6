//! One connection: logging in, and telling when each command has ended.
//!
//! Every MOO server has the command `SUFFIX`, which makes it send a given line after each command.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use memchr::memmem;
use stampede_profile::printable;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

const LOGIN_PATIENCE: Duration = Duration::from_secs(20);
const FIRST_RETRY: Duration = Duration::from_millis(50);
const MAX_LINE_BYTES: u64 = 1 << 16;
const DONE: &str = "=done=";
const LOGGED_IN: &str = "=in=";
/// It does no harm in a world that has it, and is answered in one that does not.
const PROBE: &str = "look";
const SIGNS_OF_FAILURE: [&[u8]; 3] =
    [b"(End of traceback)", b"I couldn't understand that", b"I don't understand that"];

pub struct Player {
    link: BufReader<TcpStream>,
    line: Vec<u8>,
    /// The latest line that was not blank or a suffix.
    last_heard: Vec<u8>,
    failure: Option<String>,
}

impl Player {
    pub async fn log_in(address: SocketAddr, login: &[u8]) -> anyhow::Result<Player> {
        let stream = timeout(LOGIN_PATIENCE, TcpStream::connect(address))
            .await
            .unwrap_or_else(|late| Err(late.into()));
        let stream = stream.with_context(|| format!("cannot connect to {address}"))?;
        stream.set_nodelay(true)?;
        let mut player =
            Player { link: BufReader::new(stream), line: Vec::new(), last_heard: Vec::new(), failure: None };
        let outcome = player.await_login(login).await;
        outcome.with_context(|| {
            format!(
                "the login failed (see --login); the server last said \"{}\"",
                printable(&player.last_heard)
            )
        })?;
        Ok(player)
    }

    /// SUFFIX works only after the login, which may take a while, so it is tried until it does.
    async fn await_login(&mut self, login: &[u8]) -> anyhow::Result<()> {
        let (started, mut wait) = (Instant::now(), FIRST_RETRY);
        let probe = |suffix| format!("SUFFIX {suffix}\r\n{PROBE}\r\n").into_bytes();
        self.send(login).await?;
        loop {
            self.send(&probe(LOGGED_IN)).await?;
            match timeout(wait, self.read_to(LOGGED_IN)).await {
                Ok(read) => break read?,
                Err(_) if started.elapsed() > LOGIN_PATIENCE => bail!("commands were not taken"),
                Err(_) => wait = (2 * wait).min(LOGIN_PATIENCE / 4),
            }
        }
        self.send(&probe(DONE)).await?;
        timeout(LOGIN_PATIENCE, self.await_answer()).await.context("a command was not answered")?.map(drop)
    }

    pub async fn send(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        self.link.write_all(bytes).await.context("the server closed the connection")
    }

    /// Waits for the end of the oldest unanswered command. Gives what showed that it failed, if it did.
    pub async fn await_answer(&mut self) -> anyhow::Result<Option<String>> {
        self.read_to(DONE).await.map(|()| self.failure.take())
    }

    /// It loses nothing if it is cancelled.
    async fn read_to(&mut self, suffix: &str) -> anyhow::Result<()> {
        loop {
            if !matches!(
                (&mut self.link).take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line).await,
                Ok(1..)
            ) {
                bail!("the server closed the connection");
            }
            let line = self.line.trim_ascii_end();
            let is_suffix = line.ends_with(suffix.as_bytes());
            if SIGNS_OF_FAILURE
                .iter()
                .any(|sign| line.len() < 2 * sign.len() && memmem::find(line, sign).is_some())
            {
                self.failure = Some(printable(line));
            }
            if !is_suffix && !line.is_empty() {
                line.clone_into(&mut self.last_heard);
            }
            self.line.clear();
            if is_suffix {
                return Ok(());
            }
        }
    }

    /// A second handle on the connection, for another thread to write to. It does not block.
    pub fn writer(&self) -> std::io::Result<std::net::TcpStream> {
        Ok(std::os::fd::AsFd::as_fd(self.link.get_ref()).try_clone_to_owned()?.into())
    }
}
