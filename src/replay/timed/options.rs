//! The options of a timed replay.

use std::time::Duration;

use clap::{Args, value_parser};

use crate::output;

const MAX_MULTIPLIER: i64 = 20_000;
const MAX_SECONDS: f64 = 1e9;
const SPEEDS: std::ops::RangeInclusive<f64> = 0.01..=100_000.0;
const USUAL_LAG_MS: u32 = 100;
/// Loopback has some 28,000 ports for connections to one server.
const USUAL_MAX_PLAYERS: u32 = 20_000;

#[derive(Debug, Args)]
#[command(next_help_heading = "Timed replay")]
#[group(conflicts_with_all = ["runs", "settle"])]
pub struct TimedOptions {
    /// Keep the recorded timing and measure the lag, without comparing output. The options below imply it
    #[arg(long)]
    timed: bool,

    /// Play N times as fast as it was recorded
    #[arg(long, value_name = "N", value_parser = parse_speed)]
    speed: Option<f64>,

    /// Play N copies of every player. Each number is a run of its own
    #[arg(long, value_name = "N[,N...]", value_delimiter = ',', value_parser = value_parser!(u32).range(1..=MAX_MULTIPLIER))]
    multiply: Vec<u32>,

    /// Find the most players that each server carries, by multiplying them until it lags
    #[arg(long, conflicts_with = "multiply")]
    pub(super) capacity: bool,

    /// End that search at this many players [default: 20000]
    #[arg(long, value_name = "N", requires = "capacity", value_parser = value_parser!(u32).range(1..))]
    max_players: Option<u32>,

    /// A server carries its players if it answers 99% of their commands within this [default: 100]
    #[arg(long, value_name = "MS", value_parser = value_parser!(u32).range(1..=600_000))]
    lag: Option<u32>,

    /// Play only the first N seconds of the recording
    #[arg(long, value_name = "N", value_parser = output::seconds_up_to(MAX_SECONDS))]
    seconds: Option<f64>,
}

fn parse_speed(text: &str) -> Result<f64, String> {
    let speed = text.parse().ok().filter(|speed| SPEEDS.contains(speed));
    speed.ok_or(format!("it must be a number from {} to {}", SPEEDS.start(), SPEEDS.end()))
}

impl TimedOptions {
    pub fn is_asked_for(&self) -> bool {
        let has_number = self.speed.is_some() || self.lag.is_some() || self.seconds.is_some();
        self.timed || self.capacity || has_number || !self.multiply.is_empty()
    }

    pub(super) fn speed(&self) -> f64 {
        self.speed.unwrap_or(1.0)
    }

    /// In rising order.
    pub(super) fn multipliers(&self) -> Vec<u32> {
        let mut multipliers = if self.multiply.is_empty() { vec![1] } else { self.multiply.clone() };
        multipliers.sort_unstable();
        multipliers.dedup();
        multipliers
    }

    pub(super) fn max_players(&self) -> u32 {
        self.max_players.unwrap_or(USUAL_MAX_PLAYERS)
    }

    pub(super) fn lag(&self) -> Duration {
        Duration::from_millis(self.lag.unwrap_or(USUAL_LAG_MS).into())
    }

    pub(super) fn excerpt(&self) -> Duration {
        self.seconds.map_or(Duration::MAX, Duration::from_secs_f64)
    }
}
