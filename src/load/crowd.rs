//! All the players together: they log in, warm up and play.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::Context;
use stampede_profile::grouped;
use tokio::task::{JoinSet, LocalSet};

use super::connection::Connection;
use super::player::{Game, Player};
use super::prompts::Prompts;
use super::schedule::Schedule;
use super::score::Score;
use super::script::{Login, Script};
use super::summary::Summary;
use crate::output;
use crate::rig::interrupt;

/// How long answers are waited for after the end.
const GRACE: Duration = Duration::from_secs(10);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

pub struct Crowd {
    pub script: Script,
    pub rate: Option<u32>,
    pub warm_up: Duration,
    pub length: Duration,
}

impl Crowd {
    /// Calls `sample` as the measured part begins, and as it ends with everyone still connected.
    pub fn visit<T>(
        &self,
        address: SocketAddr,
        logins: &[Login],
        sample: impl Fn() -> T,
    ) -> anyhow::Result<(Summary, [T; 2])> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        LocalSet::new().block_on(&runtime, async {
            let (connections, can_flush) = log_in(address, logins).await?;
            self.play(connections, can_flush, sample).await
        })
    }

    async fn play<T>(
        &self,
        connections: Vec<Connection>,
        can_flush: bool,
        sample: impl Fn() -> T,
    ) -> anyhow::Result<(Summary, [T; 2])> {
        let players = connections.len();
        let lines = self.script.lines().len();
        let whole = self.warm_up + self.length;
        let start = Instant::now();
        let schedule = self.rate.map(|rate| Schedule::begin(start, whole.as_secs_f64(), players, rate));
        let game = Rc::new(Game {
            script: self.script.clone(),
            prompts: Prompts::new(lines, can_flush),
            score: RefCell::new(Score::new(lines, start)),
            schedule: schedule.transpose()?,
            end: start + whole,
        });
        let mut playing = JoinSet::new();
        for (number, mut connection) in connections.into_iter().enumerate() {
            let game = game.clone();
            playing.spawn_local(async move {
                Player::new(&game, number, &mut connection).play(game.end + GRACE).await;
                connection
            });
        }
        let bar = output::progress_bar(whole.as_millis() as u64, "Playing {wide_bar} {msg}")?;
        let show_progress = || {
            let score = game.score.borrow();
            let rate = grouped(score.commands_per_second() as u64);
            bar.set_message(format!(
                "{rate} commands a second, p99 {:.1} ms",
                score.latencies.milliseconds_at(0.99)
            ));
            bar.set_position(start.elapsed().as_millis() as u64);
            interrupt::check()
        };
        while let Some(left) = self.warm_up.checked_sub(start.elapsed()) {
            tokio::time::sleep(left.min(PROGRESS_INTERVAL)).await;
            show_progress()?;
        }
        if !self.warm_up.is_zero() {
            game.score.borrow_mut().restart();
        }
        let before = sample();
        // Those who have finished stay connected, so that the last answers come from a full world.
        let mut finished = Vec::new();
        let mut ticks = tokio::time::interval(PROGRESS_INTERVAL);
        while !playing.is_empty() {
            tokio::select! {
                connection = playing.join_next() => finished.extend(connection.transpose()?),
                _ = ticks.tick() => show_progress()?,
            }
        }
        let after = sample();
        let summary = game.score.borrow_mut().summarise(&self.script, players, game.end);
        Ok((summary, [before, after]))
    }
}

/// One at a time, since the old servers have a short queue of connections. Also finds whether `.flush` works.
async fn log_in(address: SocketAddr, logins: &[Login]) -> anyhow::Result<(Vec<Connection>, bool)> {
    let bar = output::progress_bar(logins.len() as u64, "Logging in {wide_bar} {pos} of {len}")?;
    let mut connections = Vec::new();
    let mut can_flush = false;
    for (login, number) in logins.iter().zip(1..) {
        let mut connection =
            Connection::log_in(address, login).await.with_context(|| format!("player {number}"))?;
        if number == 1 {
            can_flush = connection.can_flush().await.context("player 1")?;
        }
        connections.push(connection);
        bar.inc(1);
    }
    Ok((connections, can_flush))
}
