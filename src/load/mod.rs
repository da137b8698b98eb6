//! `stampede load`: many players typing at a server of one's own, for a bounded time.

mod player;
mod schedule;
mod score;
mod script;

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::{Args, value_parser};
use stampede_profile::grouped;
use tokio::task::{JoinSet, LocalSet};
use tokio::time::timeout_at;

use crate::admin::parse_address;
use crate::output::{self, Destination};
use player::Player;
use schedule::Schedule;
use score::{Score, Summary};
use script::Script;

/// The script's `{n}`, for help texts. Clap would print that as a line break, so an empty style divides it.
macro_rules! number_field {
    () => {
        "{\x1b[0mn}"
    };
}

pub const EXAMPLES: &str = concat!(
    "Examples:
  stampede load 127.0.0.1:7777 --players 50
  stampede load 7777 --players 200 --rate 1000 --seconds 30 --script commands.txt
  stampede load 7777 --players 20 --login 'connect Tester",
    number_field!(),
    " secret' --json load.json"
);

const MAX_SECONDS: f64 = 3600.0;
/// How long answers are waited for after the last command was due.
const GRACE: Duration = Duration::from_secs(10);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Debug, Args)]
pub struct Load {
    /// The server's HOST:PORT, or a PORT on 127.0.0.1. It may be any MOO server
    #[arg(value_parser = parse_address)]
    address: SocketAddr,

    /// How many players to connect
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    players: u16,

    /// How long they play
    #[arg(long, value_name = "N", default_value_t = 10.0, value_parser = output::seconds_up_to(MAX_SECONDS))]
    seconds: f64,

    /// Commands a second, from all players together [default: each types as soon as it is answered]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    rate: Option<u32>,

    #[arg(long, value_name = "FILE", help = concat!(
        "The commands, one on each line; ", number_field!(),
        " is the player's number [default: look, say, emote and the like]"
    ))]
    script: Option<PathBuf>,

    #[arg(long, value_name = "LINE", help = concat!(
        "What each player types to log in; ", number_field!(),
        " is its number. May be repeated [default: create a new character, which stays in the world]"
    ))]
    login: Vec<String>,

    /// Allow an ADDRESS that is not loopback. Use it only on a server that is yours
    #[arg(long)]
    my_remote_server: bool,

    /// Write the summary as JSON; - means standard output
    #[arg(long, value_name = "FILE")]
    json: Option<Destination>,
}

/// What all the players share.
struct Game {
    script: Script,
    score: RefCell<Score>,
    schedule: Option<Schedule>,
    end: Instant,
}

fn check_target(address: SocketAddr, may_be_remote: bool) -> anyhow::Result<()> {
    let is_allowed = may_be_remote || address.ip().to_canonical().is_loopback();
    ensure!(is_allowed, "{address} is not loopback; if that server is yours to load, add --my-remote-server");
    Ok(())
}

pub fn run(arguments: Load) -> anyhow::Result<ExitCode> {
    check_target(arguments.address, arguments.my_remote_server)?;
    let script = Script::new(&arguments.login, arguments.script.as_deref())?;
    crate::net::raise_descriptor_limit();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let summary = LocalSet::new().block_on(&runtime, async {
        let players = log_in(&arguments, &script).await?;
        play(&arguments, script, players).await
    })?;
    output::tell(&[&arguments.json], &summary);
    output::save_json(&arguments.json, &summary)?;
    let Summary { disconnected, unanswered, .. } = summary;
    ensure!(
        disconnected == 0,
        "the server closed {disconnected} connections; does each player have a login of its own?"
    );
    ensure!(
        unanswered == 0,
        "the server had not answered every command {} seconds after the end",
        GRACE.as_secs()
    );
    Ok(ExitCode::SUCCESS)
}

/// One at a time, since the old servers have a short queue of connections.
async fn log_in(arguments: &Load, script: &Script) -> anyhow::Result<Vec<Player>> {
    let bar = output::progress_bar(arguments.players.into(), "Logging in {wide_bar} {pos} of {len}")?;
    let mut players = Vec::new();
    for number in 0..arguments.players.into() {
        let player = Player::log_in(arguments.address, &script.login(number)).await;
        players.push(player.with_context(|| format!("player {}", number + 1))?);
        bar.inc(1);
    }
    Ok(players)
}

async fn play(arguments: &Load, script: Script, players: Vec<Player>) -> anyhow::Result<Summary> {
    let (count, seconds, start) = (players.len(), arguments.seconds, Instant::now());
    let end = start + Duration::from_secs_f64(seconds);
    let schedule = arguments.rate.map(|rate| Schedule { start, seconds, players: count, rate: rate.into() });
    if let Some(schedule) = schedule {
        let (script, writers) =
            (script.clone(), players.iter().map(Player::writer).collect::<io::Result<_>>()?);
        std::thread::Builder::new()
            .name("pacer".into())
            .spawn(move || schedule.play(&script, writers, end + GRACE))?;
    }
    let game = Rc::new(Game { script, score: RefCell::new(Score::new()?), schedule, end });
    let mut playing = JoinSet::new();
    for (number, player) in players.into_iter().enumerate() {
        playing.spawn_local(game.clone().play_as(number, player));
    }
    let bar = output::progress_bar((end - start).as_millis() as u64, "Playing {wide_bar} {msg}")?;
    // Those who have finished stay connected, so that the last answers come from a full world.
    let mut finished = Vec::new();
    while !playing.is_empty() {
        finished.extend(tokio::time::timeout(PROGRESS_INTERVAL, playing.join_next()).await.ok().flatten());
        let score = game.score.borrow();
        let rate = grouped((score.answered as f64 / start.elapsed().as_secs_f64()) as u64);
        bar.set_message(format!("{rate} commands a second, p99 {:.1} ms", score.milliseconds_at(0.99)));
        bar.set_position(start.elapsed().as_millis() as u64);
    }
    Ok(game.score.borrow().summary(count, start, end))
}

impl Game {
    async fn play_as(self: Rc<Self>, number: usize, mut player: Player) -> Player {
        let due = |turn| match self.schedule {
            Some(schedule) => schedule.due(number, turn),
            None => Some(Instant::now()).filter(|&now| now < self.end),
        };
        for (turn, sent) in (0..).map_while(|turn| Some((turn, due(turn)?))) {
            let exchange = async {
                if self.schedule.is_none() {
                    player.send(&self.script.command(number, turn)).await?;
                }
                player.await_answer().await
            };
            let outcome = timeout_at((self.end + GRACE).into(), exchange).await;
            let mut score = self.score.borrow_mut();
            match outcome {
                Ok(Ok(failure)) => {
                    score.answer(sent, failure);
                    continue;
                }
                Ok(Err(_)) => score.disconnected += 1,
                Err(_) => {
                    [sent].into_iter().chain((turn + 1..).map_while(due)).for_each(|due| score.give_up(due))
                }
            }
            break;
        }
        player
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use super::*;

    #[test]
    fn only_loopback_is_loaded_unasked() {
        assert!(check_target((Ipv4Addr::LOCALHOST, 1).into(), false).is_ok());
        assert!(check_target((Ipv6Addr::LOCALHOST, 1).into(), false).is_ok());
        assert!(check_target((Ipv4Addr::UNSPECIFIED, 1).into(), false).is_err());
        assert!(check_target((Ipv4Addr::UNSPECIFIED, 1).into(), true).is_ok());
    }
}
