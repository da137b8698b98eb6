//! Times, their summaries and their ratios. The fields are those of the JSON output.

use anyhow::{bail, ensure};
use serde::Serialize;

use super::verdict::{Attempt, Finding, Verdict};
use crate::rig::{figure, machine, rival};

const FORMAT_VERSION: u32 = 1;
const MIN_NAME_WIDTH: usize = 22;
const MAX_NAME_WIDTH: usize = 44;
const CELL_WIDTH: usize = 24;

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Measurement {
    Timed(Timing),
    Failed { error: String },
}

#[derive(Debug, Serialize)]
pub struct Timing {
    pub median_ms: f64,
    /// Half the distance from the fastest warm run to the slowest, as a share of the median.
    pub spread: f64,
    /// The first run, which is not among the others.
    pub cold_ms: f64,
    pub warm_ms: Vec<f64>,
}

impl Timing {
    /// There must be a cold run and at least one warm one.
    pub fn of(mut times: Vec<f64>) -> Timing {
        let cold_ms = times.remove(0);
        let mut sorted = times.clone();
        sorted.sort_by(f64::total_cmp);
        let median_ms = (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0;
        let spread = (sorted[sorted.len() - 1] - sorted[0]) / 2.0 / median_ms;
        Timing { median_ms, spread, cold_ms, warm_ms: times }
    }
}

impl Measurement {
    pub fn timing(&self) -> Option<&Timing> {
        if let Measurement::Timed(timing) = self { Some(timing) } else { None }
    }
}

#[derive(Debug, Serialize)]
pub struct Row {
    pub workload: String,
    pub group: String,
    /// In the order of [`Results::servers`].
    pub results: Vec<Measurement>,
    /// The fastest other server's median, divided by the first server's.
    pub ratio: Option<f64>,
    #[serde(flatten)]
    pub finding: Finding,
}

impl Row {
    pub fn new(workload: &str, group: &str, attempts: Vec<anyhow::Result<Attempt>>, finding: Finding) -> Row {
        let measurement = |attempt: anyhow::Result<Attempt>| match attempt {
            Ok(attempt) => Measurement::Timed(Timing::of(attempt.milliseconds)),
            Err(error) => Measurement::Failed { error: format!("{error:#}") },
        };
        let results: Vec<_> = attempts.into_iter().map(measurement).collect();
        let mut medians = results.iter().map(|outcome| Some(outcome.timing()?.median_ms));
        let ratio =
            medians.next().flatten().zip(medians.flatten().reduce(f64::min)).map(|(ours, best)| best / ours);
        Row { workload: workload.into(), group: group.into(), results, ratio, finding }
    }
}

#[derive(Debug, Serialize)]
pub struct Group {
    pub group: String,
    /// The geometric mean of its workloads' ratios.
    pub ratio: f64,
    pub least_ratio: f64,
}

/// What the times are of.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Clock {
    /// The wait for a workload's answer.
    Elapsed,
    /// The server's work on one command.
    Processor,
}

impl Clock {
    pub fn unit(self) -> &'static str {
        match self {
            Clock::Elapsed => "ms",
            Clock::Processor => "µs of processor time",
        }
    }

    pub fn figure(self, milliseconds: f64) -> String {
        figure(if self == Clock::Processor { milliseconds * 1000.0 } else { milliseconds })
    }
}

#[derive(Debug, Serialize)]
pub struct Results {
    version: u32,
    pub machine: String,
    pub clock: Clock,
    pub servers: Vec<String>,
    pub workloads: Vec<Row>,
    pub groups: Vec<Group>,
    #[serde(skip)]
    name_width: usize,
}

impl Results {
    /// `names` are those of the rows to come.
    pub fn new(servers: Vec<String>, clock: Clock, names: &[String]) -> Results {
        let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or_default();
        Results {
            version: FORMAT_VERSION,
            machine: machine(),
            clock,
            servers,
            workloads: Vec::new(),
            groups: Vec::new(),
            name_width: longest.clamp(MIN_NAME_WIDTH, MAX_NAME_WIDTH),
        }
    }

    /// Rows must come group by group.
    pub fn add(&mut self, row: Row) {
        self.workloads.push(row);
        let mean = |rows: &[Row]| {
            let ratios: Vec<_> = rows.iter().filter_map(|row| row.ratio).collect();
            let least_ratio = ratios.iter().copied().reduce(f64::min)?;
            let ratio = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
            Some(Group { group: rows[0].group.clone(), ratio, least_ratio })
        };
        self.groups = self.workloads.chunk_by(|a, b| a.group == b.group).filter_map(mean).collect();
    }

    fn line(&self, name: &str, cells: impl Iterator<Item = String>, ratio: &str) -> String {
        let cells: String = cells.map(|cell| format!(" {cell:>CELL_WIDTH$}")).collect();
        format!("{name:width$.width$}{cells} {ratio:>9}", width = self.name_width)
    }

    pub fn key(&self) -> String {
        let unit = self.clock.unit();
        format!(
            "Median {unit} ±spread (first run). The ratio is the time of {} over ours.",
            rival(&self.servers)
        )
    }

    pub fn heading(&self, title: &str) -> String {
        format!("\n{}", self.line(title, self.servers.iter().cloned(), "ratio"))
    }

    pub fn text_of(&self, row: &Row) -> String {
        let cell = |outcome: &Measurement| match outcome.timing() {
            Some(it) => {
                let [median, cold] = [it.median_ms, it.cold_ms].map(|time| self.clock.figure(time));
                format!("{median} ±{:.0}% ({cold})", 100.0 * it.spread)
            }
            None => "cannot run".into(),
        };
        let ratio = row.ratio.map_or("-".into(), |ratio| format!("{}x", figure(ratio)));
        let mut text = self.line(&row.workload, row.results.iter().map(cell), &ratio);
        if let Some(note) = &row.finding.note {
            text += &format!("\n    {note}");
        }
        for (server, outcome) in self.servers.iter().zip(&row.results) {
            if let Measurement::Failed { error } = outcome {
                text += &format!("\n    {server}: {error}");
            }
        }
        text
    }

    pub fn summary(&self) -> String {
        let mean = |it: &Group| match self.clock {
            Clock::Elapsed => format!("{} {}x", it.group, figure(it.ratio)),
            Clock::Processor => {
                format!("{} {}x (least {}x)", it.group, figure(it.ratio), figure(it.least_ratio))
            }
        };
        let means: Vec<_> = self.groups.iter().map(mean).collect();
        format!("Geometric means: {}.", if means.is_empty() { "none".into() } else { means.join(", ") })
    }

    /// The first `own_count` servers are this program. Another may fail some, as LambdaMOO does those with maps.
    pub fn check(&self, own_count: usize) -> anyhow::Result<()> {
        let things = if self.clock == Clock::Processor { "commands" } else { "workloads" };
        let rows: Vec<_> =
            self.workloads.iter().filter(|row| row.finding.verdict != Verdict::Unsuited).collect();
        ensure!(!rows.is_empty(), "no server can run any of those {things} in that core");
        if let Some(row) = rows.iter().find(|row| row.finding.verdict == Verdict::Disagreed) {
            bail!("the servers disagree on {}", row.workload);
        }
        for (column, server) in self.servers.iter().enumerate() {
            let error_in = |row: &&Row| match &row.results[column] {
                Measurement::Failed { error } => Some(format!("{}: {error}", row.workload)),
                Measurement::Timed(_) => None,
            };
            let errors: Vec<_> = rows.iter().filter_map(error_in).collect();
            let has_failed_all = errors.len() == rows.len() && rows.len() > 1;
            if let Some(first) = errors.first().filter(|_| column < own_count || has_failed_all) {
                bail!("{server} failed {} of {} {things}, first {first}", errors.len(), rows.len());
            }
        }
        Ok(())
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn example() -> Results {
        let timed = |ms| Ok(Attempt { milliseconds: vec![99.0, ms], output: Vec::new() });
        let failed = || Err(anyhow::anyhow!("no maps"));
        let mut results =
            Results::new(["stampede", "<old>", "newer"].map(String::from).into(), Clock::Elapsed, &[]);
        for (name, attempts) in [
            ("data/a", [timed(10.0), timed(30.0), timed(20.0)]),
            ("data/b", [timed(10.0), failed(), timed(80.0)]),
            ("data/c", [timed(10.0), failed(), failed()]),
            ("task/d", [timed(10.0), timed(5.0), timed(6.0)]),
        ] {
            results.add(Row::new(name, &name[..4], attempts.into(), Finding::plain(Verdict::Expected)));
        }
        results
    }

    #[test]
    fn the_cold_run_is_kept_out_of_the_median_and_the_spread() {
        let timing = Timing::of(vec![500.0, 12.0, 8.0, 9.0, 11.0]);
        assert_eq!((timing.cold_ms, timing.median_ms, timing.spread), (500.0, 10.0, 0.2));
    }

    #[test]
    fn ratios_are_against_the_fastest_peer_that_ran() {
        let results = example();
        let ratios: Vec<_> = results.workloads.iter().map(|row| row.ratio).collect();
        assert_eq!(ratios, [Some(2.0), Some(8.0), None, Some(0.5)]);
        assert_eq!(results.summary(), "Geometric means: data 4.00x, task 0.50x.");
        assert_eq!(results.groups[0].least_ratio, 2.0);
    }
}
