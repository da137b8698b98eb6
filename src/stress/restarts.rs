//! `stampede stress restarts`: the pauses that a crowd feels through one `stampede restart` after another.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::{Args, value_parser};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde_json::json;
use stampede_profile::grouped;
use tokio::time::sleep;

use super::crowd::{self, Crowd, Entrance};
use super::large_world::WorldChoice;
use super::pinned_certificate;
use super::report::{Report, median, megabytes, progress_bar, worst};
use crate::control::{self, Request};
use crate::output::printable;
use crate::rig::{Console, Contender, Process, ServedWorld, figure, free_port, interrupt, usage};

const BETWEEN_RESTARTS: Duration = Duration::from_secs(1);
const RESTART_PATIENCE: Duration = Duration::from_secs(600);

#[derive(Debug, Args)]
pub struct Options {
    #[command(flatten)]
    world: WorldChoice,

    /// How many are typing
    #[arg(long, value_name = "N", default_value_t = 900, value_parser = value_parser!(u32).range(1..=20_000))]
    players: u32,

    /// How many times the server is restarted, a second apart
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = value_parser!(u32).range(1..=100_000))]
    restarts: u32,

    /// Start the server with the old servers' command line, in place of `serve`
    #[arg(long)]
    classic: bool,

    /// How many of the players use TLS
    #[arg(long, value_name = "N", requires_all = ["tls_cert", "tls_key"])]
    tls_players: Option<u32>,

    /// Any certificate, in PEM, for the server to show them. It may be self-signed
    #[arg(long, value_name = "FILE", requires = "tls_players")]
    tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_players")]
    tls_key: Option<PathBuf>,

    #[command(flatten)]
    report: Report,
}

pub fn run(options: Options) -> anyhow::Result<()> {
    let Options { players, restarts, classic, ref report, .. } = options;
    let tls_players = options.tls_players.unwrap_or(0);
    ensure!(tls_players <= players, "--tls-players is more than the {players} of --players");
    let (tls_entrance, server_options) = offer_tls(&options)?.unzip();
    let server_options: Vec<_> = server_options.iter().flatten().map(String::as_str).collect();
    let (world, description) = options.world.prepare()?;

    let served = ServedWorld::new(&world)?;
    let (server, home) = if classic {
        let server = Contender::ourselves("stampede", &server_options)?.start(&world)?;
        let home = server.path(Process::OUTPUT);
        (server, home)
    } else {
        (served.import(&server_options)?, served.directory())
    };
    let mut console = Console::open(&server).context("cannot start the server")?;
    let objects = crowd::create_players(&mut console, players).context("cannot create the players")?;
    drop(console);

    let crowd = &Crowd::new(objects.len());
    let plain_entrance = Entrance { port: server.port(), tls: None };
    let play = |(index, &object)| {
        let entrance =
            tls_entrance.as_ref().filter(|_| index < tls_players as usize).unwrap_or(&plain_entrance);
        let login = world.door().log_in_as(object);
        async move { crowd.play(index, entrance, login).await.with_context(|| format!("player {}", index + 1)) }
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let pauses = runtime.block_on(async {
        let mut playing: FuturesUnordered<_> = objects.iter().enumerate().map(play).collect();
        tokio::select! {
            pauses = restart_often(&home, restarts, crowd) => pauses,
            Some(Err(error)) = playing.next() => Err(error),
            error = until_interrupted() => Err(error),
        }
    });
    // A restart may still be waited for, until the server is killed.
    runtime.shutdown_background();
    let pauses = pauses?;

    let median_pause = median(pauses.clone());
    let longest_pause = worst(pauses.clone());
    let keeper = megabytes(usage::resident_bytes(server.pid())?);
    let command_line = if classic { "classic" } else { "serve" };
    report.say(&format!("{description}.\n"));
    report.say(&format!("players        {players}, of whom {tls_players} on TLS"));
    report.say(&format!("restarts       {restarts}, of {}", if classic { "IN.db OUT.db" } else { "serve" }));
    report.say(&format!("lines          {}, each answered once and in order", grouped(crowd.lines.get())));
    report.say(&format!("median pause   {} s", figure(median_pause)));
    report.say(&format!("longest pause  {} s", figure(longest_pause)));
    report.say(&format!("keeper         {} MB resident", figure(keeper)));
    report.save(json!({
        "world": description,
        "command_line": command_line,
        "players": players,
        "tls_players": tls_players,
        "lines": crowd.lines.get(),
        "pause_seconds": pauses,
        "median_pause_seconds": median_pause,
        "longest_pause_seconds": longest_pause,
        "keeper_mb": keeper,
    }))
}

/// The way in for the players on TLS, and the server's options that open it.
fn offer_tls(options: &Options) -> anyhow::Result<Option<(Entrance, Vec<String>)>> {
    let (Some(certificate), Some(key)) = (&options.tls_cert, &options.tls_key) else { return Ok(None) };
    let entrance = Entrance { port: free_port()?, tls: Some(pinned_certificate::connector(certificate)?) };
    // The server has a working directory of its own.
    let absolute = |path| std::path::absolute(path).map(|path| path.display().to_string());
    let server_options = vec![
        format!("--tls-port={}", entrance.port),
        format!("--tls-cert={}", absolute(certificate)?),
        format!("--tls-key={}", absolute(key)?),
    ];
    Ok(Some((entrance, server_options)))
}

/// For each restart, the longest that anyone waited between its start and the next one's, in seconds.
async fn restart_often(home: &Path, restarts: u32, crowd: &Crowd) -> anyhow::Result<Vec<f64>> {
    let bar = progress_bar(restarts as usize)?.with_message("logging in");
    tokio::join!(sleep(BETWEEN_RESTARTS), crowd.catch_up());
    crowd.longest_wait.take();
    let mut pauses = Vec::new();
    for number in 1..=restarts {
        let home = home.to_owned();
        let restart = move || control::ask(&home, &Request::Restart(Vec::new()), Some(RESTART_PATIENCE));
        let answer =
            tokio::task::spawn_blocking(restart).await?.unwrap_or_else(|error| Err(error.to_string()));
        answer.map_err(|reason| anyhow!("restart {number} failed: {}", printable(&reason)))?;
        tokio::join!(sleep(BETWEEN_RESTARTS), crowd.catch_up());
        let pause = crowd.longest_wait.take().as_secs_f64();
        pauses.push(pause);
        bar.set_message(format!("paused for {} s", figure(pause)));
        bar.inc(1);
    }
    Ok(pauses)
}

async fn until_interrupted() -> anyhow::Error {
    loop {
        if let Err(error) = interrupt::check() {
            return error;
        }
        sleep(interrupt::POLL_INTERVAL).await;
    }
}
