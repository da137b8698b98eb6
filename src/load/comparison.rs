//! The same crowd on each of several servers in turn, which we start on scratch copies of a world.

use std::fmt;
use std::net::Ipv4Addr;

use anyhow::Context;
use serde::Serialize;
use stampede_profile::grouped;

use super::crowd::Crowd;
use super::population::make_players;
use super::script::Login;
use super::summary::{FORMAT_VERSION, Summary};
use crate::rig::{Console, Contender, ScratchWorld, figure, interrupt, machine};

const BYTES_PER_MEGABYTE: f64 = 1e6;

pub enum Players {
    Existing(Vec<Login>),
    New { count: usize, are_programmers: bool },
}

/// The fields are those of the JSON output.
#[derive(Serialize)]
pub struct Comparison {
    version: u32,
    machine: String,
    servers: Vec<Entry>,
}

#[derive(Serialize)]
pub struct Entry {
    server: String,
    #[serde(flatten)]
    outcome: Outcome,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Outcome {
    Measured(Box<Measurement>),
    Failed { error: String },
}

#[derive(Serialize)]
struct Measurement {
    #[serde(flatten)]
    summary: Summary,
    cpu_us_per_command: Option<f64>,
    resident_bytes_at_start: u64,
    resident_bytes_at_end: u64,
}

fn measure(
    contender: &Contender,
    world: &ScratchWorld,
    players: &Players,
    crowd: &Crowd,
) -> anyhow::Result<Measurement> {
    let server = contender.start(world)?;
    let logins = match *players {
        Players::Existing(ref logins) => Console::open(&server).map(|_| logins.clone())?,
        Players::New { count, are_programmers } => make_players(&server, count, are_programmers)?,
    };
    let sample = || (server.processor_time(), server.resident_bytes());
    let visit = crowd.visit((Ipv4Addr::LOCALHOST, server.port()).into(), &logins, sample);
    anyhow::ensure!(!server.has_exited(), "it stopped; its last words: {}", server.last_words());
    let (summary, [(used_before, resident_bytes_at_start), (used_after, resident_bytes_at_end)]) = visit?;
    let microseconds = used_after.saturating_sub(used_before).as_secs_f64() * 1e6;
    let cpu_us_per_command = (summary.answered > 0).then(|| microseconds / summary.answered as f64);
    Ok(Measurement { summary, cpu_us_per_command, resident_bytes_at_start, resident_bytes_at_end })
}

impl Comparison {
    /// Gives `show` each server's results as they come.
    pub fn make(
        contenders: &[Contender],
        world: &ScratchWorld,
        players: &Players,
        crowd: &Crowd,
        show: impl Fn(&Entry),
    ) -> anyhow::Result<Comparison> {
        let mut servers = Vec::new();
        for contender in contenders {
            let outcome = match measure(contender, world, players, crowd) {
                Ok(measurement) => Outcome::Measured(measurement.into()),
                Err(error) => Outcome::Failed { error: format!("{error:#}") },
            };
            interrupt::check()?;
            let entry = Entry { server: contender.name.clone(), outcome };
            show(&entry);
            servers.push(entry);
        }
        Ok(Comparison { version: FORMAT_VERSION, machine: machine(), servers })
    }

    pub fn check(&self) -> anyhow::Result<()> {
        self.servers.iter().try_for_each(|Entry { server, outcome }| {
            match outcome {
                Outcome::Measured(measurement) => measurement.summary.check(),
                Outcome::Failed { error } => Err(anyhow::anyhow!("{error}")),
            }
            .with_context(|| server.clone())
        })
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "server      {}", self.server)?;
        match &self.outcome {
            Outcome::Measured(measurement) => writeln!(out, "{}", measurement.summary),
            Outcome::Failed { error } => writeln!(out, "cannot run  {error}\n"),
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let width = self.servers.iter().map(|entry| entry.server.len()).fold("server".len(), usize::max);
        writeln!(
            out,
            "{:width$}  commands/s  CPU µs each   p50 ms   p99 ms   failed  resident MB",
            "server"
        )?;
        for Entry { server, outcome } in &self.servers {
            let Outcome::Measured(it) = outcome else {
                writeln!(out, "{server:width$}  cannot run")?;
                continue;
            };
            let [at_start, at_end] = [it.resident_bytes_at_start, it.resident_bytes_at_end]
                .map(|bytes| figure(bytes as f64 / BYTES_PER_MEGABYTE));
            writeln!(
                out,
                "{server:width$} {:>11} {:>12} {:>8} {:>8} {:>8}  {at_start} to {at_end}",
                grouped(it.summary.commands_per_second.round() as u64),
                it.cpu_us_per_command.map_or("-".into(), figure),
                figure(it.summary.latency_ms.p50),
                figure(it.summary.latency_ms.p99),
                grouped(it.summary.failed),
            )?;
        }
        Ok(())
    }
}
