//! What a timed replay found. The fields are those of the JSON output.

use std::time::Duration;

use serde::Serialize;
use stampede_profile::grouped;

use crate::replay::report::ByServer;
use crate::rig::{Percentiles, figure};

/// A replay that waits for less of its time than this leaves answers unread.
const MAX_BUSY_SHARE: f64 = 0.9;

#[derive(Debug, Serialize)]
pub struct Report {
    pub version: u32,
    pub machine: String,
    /// File names, without their directories.
    pub recording: String,
    pub database: String,
    pub servers: Vec<String>,
    pub speed: f64,
    pub lag_ms: u64,
    pub capacity: ByServer<Capacity>,
    /// By server, and then by multiplier.
    pub runs: Vec<Run>,
    /// At the least multiplier, from the commonest.
    pub commands: Vec<Kind>,
    /// Output is not compared.
    pub differences: [(); 0],
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Kind {
    pub command: String,
    pub count: u64,
    pub times: ByServer<Times>,
}

#[derive(Debug, Serialize)]
pub struct Times {
    pub latency_ms: Percentiles,
}

#[derive(Debug, Default, Serialize)]
pub struct Run {
    pub server: String,
    pub multiplier: u32,
    /// The most that were logged in at once.
    pub players: u64,
    pub seconds: f64,
    /// Commands and logins that came due.
    pub lines: u64,
    pub commands_per_second: f64,
    pub latency_ms: Percentiles,
    /// Of one core.
    pub cpu_share: f64,
    pub memory_bytes: u64,
    pub unanswered: u64,
    pub refused: u64,
    pub closed: u64,
    pub failed_logins: u64,
    /// The 99th percentile of how late the replay itself sent lines.
    pub replay_lateness_ms: f64,
    pub replay_busy_share: f64,
    /// Of all its cores.
    pub machine_idle_share: Option<f64>,
    pub stopped_early: bool,
    pub carried: bool,
    pub verdict: Verdict,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Finished,
    /// Too much was lost or waiting.
    Abandoned,
    ServerExited,
    OutOfSockets,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    #[default]
    Carried,
    Lagged,
    FellBehind,
    Refused,
    LostPlayers,
    Exited,
    ReplayTooSlow,
    ReplayOutOfSockets,
}

#[derive(Debug, Serialize)]
pub struct Capacity {
    /// The most in a run that it carried.
    pub players: u64,
    /// Why it did not carry the next larger run, if there was one.
    pub limit: Option<Verdict>,
}

impl Verdict {
    pub fn words(self) -> &'static str {
        match self {
            Verdict::Carried => "carried",
            Verdict::Lagged => "lagged",
            Verdict::FellBehind => "fell behind",
            Verdict::Refused => "refused connections",
            Verdict::LostPlayers => "lost players",
            Verdict::Exited => "exited",
            Verdict::ReplayTooSlow => "the replay was too slow",
            Verdict::ReplayOutOfSockets => "the replay ran out of sockets",
        }
    }

    pub fn blames_replay(self) -> bool {
        matches!(self, Verdict::ReplayTooSlow | Verdict::ReplayOutOfSockets)
    }
}

impl Run {
    pub const COLUMNS: [&str; 12] = [
        "Copies",
        "Players",
        "Commands/s",
        "p50 ms",
        "p99 ms",
        "Max ms",
        "CPU",
        "MiB",
        "Unanswered",
        "Refused",
        "Closed",
        "Result",
    ];

    /// As with lag, one line in a hundred is forgiven.
    pub fn tolerated_losses(lines: u64) -> u64 {
        lines / 100
    }

    pub fn judge(&mut self, ending: Ending, lag: Duration) {
        let has_lagged = self.latency_ms.p99 > lag.as_secs_f64() * 1000.0;
        let has_lost = self.unanswered > Run::tolerated_losses(self.lines);
        let is_replay_slow =
            self.replay_lateness_ms > self.latency_ms.p99 / 2.0 || self.replay_busy_share > MAX_BUSY_SHARE;
        self.verdict = match ending {
            Ending::ServerExited => Verdict::Exited,
            Ending::OutOfSockets => Verdict::ReplayOutOfSockets,
            _ if self.refused > 0 => Verdict::Refused,
            _ if has_lagged && is_replay_slow => Verdict::ReplayTooSlow,
            _ if has_lost && !has_lagged && self.closed + self.failed_logins > 0 => Verdict::LostPlayers,
            _ if has_lost || ending == Ending::Abandoned => Verdict::FellBehind,
            _ if has_lagged => Verdict::Lagged,
            _ => Verdict::Carried,
        };
        self.carried = self.verdict == Verdict::Carried;
        self.stopped_early = ending != Ending::Finished;
    }

    pub fn cells(&self) -> [String; Run::COLUMNS.len()] {
        [
            grouped(self.multiplier.into()),
            grouped(self.players),
            figure(self.commands_per_second),
            figure(self.latency_ms.p50),
            figure(self.latency_ms.p99),
            figure(self.latency_ms.max),
            format!("{:.0}%", 100.0 * self.cpu_share),
            grouped(self.memory_bytes >> 20),
            grouped(self.unanswered),
            grouped(self.refused),
            grouped(self.closed),
            self.verdict.words().into(),
        ]
    }
}

impl Capacity {
    /// From one server's runs, in the order of their multipliers.
    pub fn of(runs: &[Run]) -> Capacity {
        let carried = runs.iter().rposition(|run| run.carried).map_or(0, |last| last + 1);
        Capacity {
            players: runs.iter().filter(|run| run.carried).map(|run| run.players).max().unwrap_or(0),
            limit: runs.get(carried).map(|run| run.verdict),
        }
    }

    pub fn headline(&self) -> String {
        let players = format!("{} player{}", grouped(self.players), if self.players == 1 { "" } else { "s" });
        match self.limit {
            Some(limit) if self.players == 0 && limit.blames_replay() => {
                "an unknown number of players".into()
            }
            Some(limit) if !limit.blames_replay() => players,
            _ => format!("at least {players}"),
        }
    }

    pub fn reason(&self) -> String {
        let when = if self.players == 0 { "In the smallest run" } else { "With more" };
        match self.limit {
            None => "No more were tried.".into(),
            Some(limit) if limit.blames_replay() => format!("{when}, {}.", limit.words()),
            Some(limit) => format!("{when}, it {}.", limit.words()),
        }
    }
}

impl Report {
    pub fn standard(&self) -> String {
        let pace = if self.speed == 1.0 {
            String::new()
        } else {
            format!(" at {} times the recorded speed", self.speed)
        };
        format!("Carried means that 99% of commands were answered within {} ms{pace}.", grouped(self.lag_ms))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(p99: f64, ending: Ending, run: Run) -> Run {
        let mut run = Run { lines: 1000, latency_ms: Percentiles { p99, ..Percentiles::default() }, ..run };
        run.judge(ending, Duration::from_millis(100));
        run
    }

    #[test]
    fn the_verdict_names_who_is_to_blame() {
        use Ending::*;
        let usual = Run::default;
        for (p99, ending, run, verdict) in [
            (
                100.0,
                Finished,
                Run { unanswered: 10, closed: 1, replay_lateness_ms: 90.0, ..usual() },
                Verdict::Carried,
            ),
            (101.0, Finished, Run { replay_lateness_ms: 20.0, ..usual() }, Verdict::Lagged),
            (101.0, Finished, Run { replay_lateness_ms: 60.0, ..usual() }, Verdict::ReplayTooSlow),
            (900.0, Abandoned, Run { replay_busy_share: 0.99, ..usual() }, Verdict::ReplayTooSlow),
            (1e4, Abandoned, Run { unanswered: 500, ..usual() }, Verdict::FellBehind),
            (1.0, Finished, Run { unanswered: 11, closed: 1, ..usual() }, Verdict::LostPlayers),
            (1.0, Finished, Run { refused: 1, ..usual() }, Verdict::Refused),
            (1.0, ServerExited, Run { refused: 1, ..usual() }, Verdict::Exited),
        ] {
            assert_eq!(judged(p99, ending, run).verdict, verdict);
        }
    }

    #[test]
    fn a_limit_of_the_replay_is_not_the_servers() {
        let summary = |last: Ending| {
            let runs = [(20, Ending::Finished), (40, last)];
            let capacity = Capacity::of(
                &runs.map(|(players, ending)| judged(1.0, ending, Run { players, ..Run::default() })),
            );
            format!("{}. {}", capacity.headline(), capacity.reason())
        };
        assert_eq!(summary(Ending::Finished), "at least 40 players. No more were tried.");
        assert_eq!(summary(Ending::Abandoned), "20 players. With more, it fell behind.");
        assert_eq!(
            summary(Ending::OutOfSockets),
            "at least 20 players. With more, the replay ran out of sockets."
        );
    }
}
