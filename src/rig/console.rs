//! Runs MOO code as a wizard on any server and any core, through the side door.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use stampede_profile::printable;
use stampede_value::Value;

use super::interrupt;
use super::process::Process;
use super::side_door::SideDoor;

/// Tasks that came due since the dump run first.
const OPENING_PATIENCE: Duration = Duration::from_secs(120);
const USUAL_PATIENCE: Duration = Duration::from_secs(300);
const MAX_LINE_BYTES: u64 = 1 << 28;

const LIFT_LIMITS: &str = "if (!`valid($server_options) ! ANY') \
    `add_property(#0, \"server_options\", 0, {player, \"r\"}) ! E_INVARG'; \
    $server_options = create(#-1, #-1); endif \
    for limit in ({{\"fg_ticks\", 2000000000}, {\"bg_ticks\", 2000000000}, \
    {\"fg_seconds\", 900}, {\"bg_seconds\", 900}}) \
    `add_property($server_options, limit[1], 0, {player, \"r\"}) ! E_INVARG'; \
    $server_options.(limit[1]) = limit[2]; endfor load_server_options();";

/// A connection that the world does not see among its players, unless it [logs in](Self::log_in). Until then, the
/// server closes it after five minutes of silence.
pub struct Console {
    link: BufReader<TcpStream>,
    door: SideDoor,
    requests: u64,
    line: Vec<u8>,
    pub patience: Duration,
}

/// A list of strings, as MOO code.
pub fn literal(lines: &[impl AsRef<[u8]>]) -> String {
    Value::list(lines.iter().map(Value::str)).to_literal().to_string()
}

impl Console {
    /// Waits for the server to start. It must be the first to connect.
    pub fn open(server: &Process) -> anyhow::Result<Console> {
        let stream = server.connect()?;
        stream.set_read_timeout(Some(interrupt::POLL_INTERVAL))?;
        let mut console = Console {
            link: BufReader::new(stream),
            door: server.door().clone(),
            requests: 0,
            line: Vec::new(),
            patience: OPENING_PATIENCE,
        };
        let errors = console.ask(SideDoor::open).and_then(result_of);
        let errors = errors.context("it did not run the scratch copy's #0:do_login_command")?;
        ensure!(errors == "{}", "#0:do_out_of_band_command cannot be changed: {errors}");
        Ok(Console { patience: USUAL_PATIENCE, ..console })
    }

    /// Becomes the wizard's connection, which then takes commands too.
    pub fn log_in(&mut self) -> anyhow::Result<()> {
        self.send(self.door.log_in_as(self.door.wizard()).as_bytes())?;
        ensure!(
            !self.ask(SideDoor::echo)?.starts_with(b"#-"),
            "the wizard, #{}, cannot log in",
            self.door.wizard()
        );
        Ok(())
    }

    /// Runs one line of statements, and gives the result as a literal.
    pub fn run(&mut self, code: &str) -> anyhow::Result<String> {
        result_of(self.ask(|door, number| door.run(number, code))?)
    }

    /// Takes away the limits on ticks and seconds.
    pub fn lift_limits(&mut self) -> anyhow::Result<()> {
        self.run(LIFT_LIMITS).map(drop)
    }

    pub fn send(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        self.link.get_mut().write_all(bytes).context("it closed the connection")
    }

    /// Sends one of the door's requests, and gives its answer.
    pub fn ask(&mut self, request: impl FnOnce(&SideDoor, u64) -> String) -> anyhow::Result<&[u8]> {
        self.ask_and_listen(request, |line| {
            ensure!(
                memchr::memmem::find(line, b"Task ran out of").is_none(),
                "{}",
                printable(line.trim_ascii())
            );
            Ok(())
        })
    }

    /// The same, and gives `hear` each line that comes first.
    pub fn ask_and_listen(
        &mut self,
        request: impl FnOnce(&SideDoor, u64) -> String,
        mut hear: impl FnMut(&[u8]) -> anyhow::Result<()>,
    ) -> anyhow::Result<&[u8]> {
        self.requests += 1;
        self.send(request(&self.door, self.requests).as_bytes())?;
        let started = Instant::now();
        self.line.clear();
        loop {
            interrupt::check()?;
            ensure!(
                started.elapsed() < self.patience,
                "it gave no answer in {} seconds",
                self.patience.as_secs()
            );
            match self.link.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line) {
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => continue,
                Ok(0) | Err(_) => bail!("it closed the connection"),
                Ok(_) => {}
            }
            match self.door.reply_in(&self.line) {
                Some((_, number, _)) if number == self.requests => break,
                Some(_) => {}
                None => hear(&self.line)?,
            }
            self.line.clear();
            if self.link.buffer().is_empty() {
                acknowledge(self.link.get_ref());
            }
        }
        Ok(self.door.reply_in(&self.line).map_or(&[], |(_, _, answer)| answer))
    }
}

/// LambdaMOO holds a line back until the last is acknowledged, which the system would otherwise put off for 40 ms.
pub fn acknowledge(stream: impl AsFd) {
    let _ = rustix::net::sockopt::set_tcp_quickack(stream, true);
}

fn result_of(answer: &[u8]) -> anyhow::Result<String> {
    let answer = String::from_utf8_lossy(answer);
    let answer = answer.strip_suffix('}').unwrap_or(&answer);
    let failure = || format!("it failed with {}", printable(answer.trim_start_matches("{0, ").as_bytes()));
    answer.strip_prefix("{1, ").map(String::from).with_context(failure)
}
