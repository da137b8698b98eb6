//! Players who type numbered lines, and check that each is answered once and in order.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use stampede_profile::printable;
use stampede_value::ObjId;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;

use super::set_verb;
use crate::rig::Console;

const BETWEEN_LINES: Duration = Duration::from_millis(100);
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);
const ANSWER_PATIENCE: Duration = Duration::from_secs(120);
const MAX_LINE_BYTES: u64 = 1 << 16;
const COMMAND: &str = "count!";
const MARK: &str = "=counted= ";

/// Makes the players. Each answers a line with its number and the world's own count of that player's lines, so a
/// line that ran twice shows even if one answer was lost, and so does a world that has gone back in time.
pub fn create_players(console: &mut Console, count: u32) -> anyhow::Result<Vec<ObjId>> {
    console.lift_limits()?;
    // The core's own would expect players of its own kind.
    for hook in ["user_connected", "do_command"] {
        set_verb(console, "#0", hook, &["return 0;"])?;
    }
    // These own themselves, since the wizard may have no quota left.
    let class =
        console.run(r#"it = create(#-1, #-1); add_property(it, "lines", 0, {player, "r"}); return it;"#)?;
    let answer = format!(r#"notify(this, tostr("{MARK}", argstr, " ", this.lines = this.lines + 1));"#);
    set_verb(console, &class, COMMAND, &[answer])?;
    let create = format!("it = create({class}, #-1); set_player_flag(it, 1); return toint(it);");
    (0..count).map(|_| Ok(console.run(&create)?.parse()?)).collect()
}

/// What the players have seen.
pub struct Crowd {
    /// For each player, when the latest line that has been answered was sent.
    latest_sent: RefCell<Vec<Option<Instant>>>,
    /// Since it was last taken.
    pub longest_wait: Cell<Duration>,
    pub lines: Cell<u64>,
}

/// Where a player connects.
#[derive(Clone)]
pub struct Entrance {
    pub port: u16,
    pub tls: Option<TlsConnector>,
}

impl Crowd {
    pub fn new(players: usize) -> Crowd {
        Crowd {
            latest_sent: vec![None; players].into(),
            longest_wait: Cell::default(),
            lines: Cell::default(),
        }
    }

    /// Returns once everyone has had an answer to a line typed after the call, so that no earlier one still waits.
    pub async fn catch_up(&self) {
        let now = Some(Instant::now());
        while self.latest_sent.borrow().iter().any(|&sent| sent < now) {
            sleep(BETWEEN_LOOKS).await;
        }
    }

    /// Plays until something goes wrong.
    pub async fn play(&self, index: usize, entrance: &Entrance, login: String) -> anyhow::Result<Infallible> {
        // Spread out, so that someone is typing at whatever moment a pause begins.
        let share = index as f64 / self.latest_sent.borrow().len() as f64;
        sleep(BETWEEN_LINES.mul_f64(share)).await;
        let stream =
            TcpStream::connect((Ipv4Addr::LOCALHOST, entrance.port)).await.context("cannot connect")?;
        stream.set_nodelay(true)?;
        match &entrance.tls {
            None => self.type_lines(index, stream, login).await,
            Some(tls) => {
                let handshake = timeout(ANSWER_PATIENCE, tls.connect(Ipv4Addr::LOCALHOST.into(), stream));
                self.type_lines(index, handshake.await?.context("cannot start TLS")?, login).await
            }
        }
    }

    async fn type_lines(
        &self,
        index: usize,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        login: String,
    ) -> anyhow::Result<Infallible> {
        let mut link = BufReader::new(stream);
        link.write_all(login.as_bytes()).await.context("the server closed the connection")?;
        let mut number = 0;
        loop {
            number += 1;
            let sent = Instant::now();
            let Ok(outcome) = timeout(ANSWER_PATIENCE, exchange(&mut link, number)).await else {
                bail!("line {number} had no answer in {} seconds", ANSWER_PATIENCE.as_secs());
            };
            outcome.with_context(|| format!("line {number}"))?;
            self.longest_wait.update(|longest| longest.max(sent.elapsed()));
            self.lines.update(|lines| lines + 1);
            self.latest_sent.borrow_mut()[index] = Some(sent);
            sleep(BETWEEN_LINES).await;
        }
    }
}

/// Whatever else the world says is passed over.
async fn exchange(
    link: &mut BufReader<impl AsyncRead + AsyncWrite + Unpin>,
    number: u64,
) -> anyhow::Result<()> {
    link.write_all(format!("{COMMAND} {number}\r\n").as_bytes())
        .await
        .context("the server closed the connection")?;
    link.flush().await?;
    let mut line = Vec::new();
    while let Ok(1..) = link.take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await {
        if let Some(answer) = line.trim_ascii_end().strip_prefix(MARK.as_bytes()) {
            let answer = printable(answer);
            let (echoed, counted) = answer.split_once(' ').unwrap_or((&answer, ""));
            ensure!(echoed == number.to_string(), "the answer was to line {echoed}");
            ensure!(counted == echoed, "the world has counted {counted} lines");
            return Ok(());
        }
        line.clear();
    }
    bail!("the server closed the connection")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_the_right_answer_passes() {
        for (said, verdict) in [
            ("Hello.\r\n=counted= 7 7\r\n", None),
            ("=counted= 6 7\r\n=counted= 7 8\r\n", Some("the answer was to line 6")),
            ("=counted= 7 8\r\n", Some("the world has counted 8 lines")),
            ("*** Disconnected ***\r\n", Some("the server closed the connection")),
        ] {
            let mut link = BufReader::new(tokio::io::join(said.as_bytes(), Vec::new()));
            let outcome = exchange(&mut link, 7).await;
            assert_eq!(outcome.err().map(|error| error.to_string()).as_deref(), verdict);
        }
    }
}
