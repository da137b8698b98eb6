//! `stampede load`: many players typing at a server of one's own, for a bounded time.

mod comparison;
pub mod connection;
mod crowd;
mod exchange;
mod player;
mod population;
mod prompts;
pub mod reply;
mod schedule;
mod score;
pub mod script;
mod summary;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::{Args, value_parser};

use crate::admin::parse_address;
use crate::output::{self, Destination};
use crate::rig::{self, Contender, ScratchWorld, interrupt};
use comparison::{Comparison, Players};
use crowd::Crowd;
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
    " secret' --json load.json
  stampede load --db LambdaCore.db --players 200 --vs 'lambdamoo=lambda/moo {db} {out} -O -a 127.0.0.1 {port}'"
);

const MAX_SECONDS: f64 = 3600.0;
const MAX_WARM_UP: Duration = Duration::from_secs(10);

#[derive(Debug, Args)]
pub struct Load {
    /// The server's HOST:PORT, or a PORT on 127.0.0.1. It may be any MOO server
    #[arg(value_parser = parse_address, required_unless_present = "db", conflicts_with_all = ["db", "peers", "programmers"])]
    address: Option<SocketAddr>,

    /// In place of ADDRESS: start Stampede on a scratch copy of this world, make the players there, and measure
    /// the server's processor time and memory too
    #[arg(long, value_name = "FILE.db")]
    db: Option<PathBuf>,

    /// With --db, another server to measure afterwards, as a name and the command that starts it on 127.0.0.1, in
    /// which {db}, {out} and {port} are filled in. May be repeated
    #[arg(long = "vs", value_name = "NAME=COMMAND")]
    peers: Vec<Contender>,

    /// With --db, make the players programmers
    #[arg(long, conflicts_with = "login")]
    programmers: bool,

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
        "The commands and the answers to their prompts, one on each line; ", number_field!(),
        " is the player's number [default: look, say, emote and the like]"
    ))]
    script: Option<PathBuf>,

    #[arg(long, value_name = "LINE", help = concat!(
        "What each player types to log in; ", number_field!(),
        " is its number. Repeat it for each prompt [default: create a new character, which stays in the world]"
    ))]
    login: Vec<String>,

    /// Allow an ADDRESS that is not loopback. Use it only on a server that is yours
    #[arg(long)]
    my_remote_server: bool,

    /// Write the summary as JSON; - means standard output
    #[arg(long, value_name = "FILE")]
    json: Option<Destination>,
}

fn check_target(address: SocketAddr, may_be_remote: bool) -> anyhow::Result<()> {
    let is_allowed = may_be_remote || address.ip().to_canonical().is_loopback();
    ensure!(is_allowed, "{address} is not loopback; if that server is yours to load, add --my-remote-server");
    Ok(())
}

pub fn run(arguments: Load) -> anyhow::Result<ExitCode> {
    let crowd = Crowd {
        script: Script::new(arguments.script.as_deref())?,
        rate: arguments.rate,
        warm_up: Duration::ZERO,
        length: Duration::from_secs_f64(arguments.seconds),
    };
    crate::net::raise_descriptor_limit();
    match &arguments.db {
        Some(db) => load_scratch_servers(&arguments, db, crowd),
        None => load_running_server(&arguments, &crowd),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn load_running_server(arguments: &Load, crowd: &Crowd) -> anyhow::Result<()> {
    let address = arguments.address.context("give an ADDRESS or --db")?;
    check_target(address, arguments.my_remote_server)?;
    let logins = script::logins(&arguments.login, arguments.players.into())?;
    let (summary, _) = crowd.visit(address, &logins, || ())?;
    output::tell(&[&arguments.json], &summary);
    output::save_json(&arguments.json, &summary)?;
    summary.check()
}

fn load_scratch_servers(arguments: &Load, db: &Path, crowd: Crowd) -> anyhow::Result<()> {
    let count = arguments.players.into();
    let players = match &arguments.login[..] {
        [] => Players::New { count, are_programmers: arguments.programmers },
        lines => Players::Existing(script::logins(lines, count)?),
    };
    let crowd = Crowd { warm_up: (crowd.length / 5).min(MAX_WARM_UP), ..crowd };
    let mut contenders = [&[Contender::ourselves("stampede", &[])?], &arguments.peers[..]].concat();
    rig::check_names(&contenders)?;
    interrupt::catch();
    let world = ScratchWorld::of(db)?;
    for peer in &mut contenders[1..] {
        peer.check_output()?;
        *peer = rig::confine(peer)?;
    }
    let show = |entry: &_| output::tell(&[&arguments.json], entry);
    let comparison = Comparison::make(&contenders, &world, &players, &crowd, show)?;
    output::tell(&[&arguments.json], &comparison);
    output::save_json(&arguments.json, &comparison)?;
    comparison.check()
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
