//! Times, their summaries and their ratios. The fields are those of the JSON output.

use serde::Serialize;

use crate::rig::{figure, machine};

const FORMAT_VERSION: u32 = 1;
const NAME_WIDTH: usize = 22;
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
    pub workload: &'static str,
    /// In the order of [`Results::servers`].
    pub results: Vec<Measurement>,
    /// The fastest other server's median, divided by the first server's.
    pub ratio: Option<f64>,
}

impl Row {
    pub fn new(workload: &'static str, results: Vec<Measurement>) -> Row {
        let mut medians = results.iter().map(|outcome| Some(outcome.timing()?.median_ms));
        let ratio =
            medians.next().flatten().zip(medians.flatten().reduce(f64::min)).map(|(ours, best)| best / ours);
        Row { workload, results, ratio }
    }

    pub fn group(&self) -> &'static str {
        self.workload.split('/').next().unwrap_or_default()
    }
}

#[derive(Debug, Serialize)]
pub struct Group {
    pub group: &'static str,
    /// The geometric mean of its workloads' ratios.
    pub ratio: f64,
}

#[derive(Debug, Serialize)]
pub struct Results {
    version: u32,
    pub machine: String,
    pub servers: Vec<String>,
    pub workloads: Vec<Row>,
    pub groups: Vec<Group>,
}

fn line(name: &str, cells: impl Iterator<Item = String>, ratio: &str) -> String {
    let cells: String = cells.map(|cell| format!(" {cell:>CELL_WIDTH$}")).collect();
    format!("{name:NAME_WIDTH$}{cells} {ratio:>9}")
}

impl Results {
    pub fn new(servers: Vec<String>) -> Results {
        Results {
            version: FORMAT_VERSION,
            machine: machine(),
            servers,
            workloads: Vec::new(),
            groups: Vec::new(),
        }
    }

    /// Rows must come group by group.
    pub fn add(&mut self, row: Row) {
        self.workloads.push(row);
        let mean = |rows: &[Row]| {
            let logarithms: Vec<_> = rows.iter().filter_map(|row| Some(row.ratio?.ln())).collect();
            let ratio = (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp();
            (!logarithms.is_empty()).then(|| Group { group: rows[0].group(), ratio })
        };
        self.groups = self.workloads.chunk_by(|a, b| a.group() == b.group()).filter_map(mean).collect();
    }

    /// What the ratios compare the first server with.
    pub fn rival(&self) -> String {
        match &self.servers[1..] {
            [only] => only.clone(),
            [first, second] => format!("the faster of {first} and {second}"),
            _ => "the fastest of the others".into(),
        }
    }

    pub fn heading(&self) -> String {
        let key =
            format!("Median ms ±spread (first run). The ratio is the time of {} over ours.", self.rival());
        format!("{key}\n\n{}", line("workload", self.servers.iter().cloned(), "ratio"))
    }

    pub fn text_of(&self, row: &Row) -> String {
        let cell = |outcome: &Measurement| match outcome.timing() {
            Some(it) => {
                format!("{} ±{:.0}% ({})", figure(it.median_ms), 100.0 * it.spread, figure(it.cold_ms))
            }
            None => "cannot run".into(),
        };
        let ratio = row.ratio.map_or("-".into(), |ratio| format!("{}x", figure(ratio)));
        let mut text = line(row.workload, row.results.iter().map(cell), &ratio);
        for (server, outcome) in self.servers.iter().zip(&row.results) {
            if let Measurement::Failed { error } = outcome {
                text += &format!("\n    {server}: {error}");
            }
        }
        text
    }

    pub fn summary(&self) -> String {
        let means: Vec<_> =
            self.groups.iter().map(|it| format!("{} {}x", it.group, figure(it.ratio))).collect();
        format!("Geometric means: {}.", if means.is_empty() { "none".into() } else { means.join(", ") })
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn example() -> Results {
        let timed = |ms| Measurement::Timed(Timing::of(vec![99.0, ms]));
        let failed = || Measurement::Failed { error: "no maps".into() };
        let mut results = Results::new(["stampede", "<old>", "newer"].map(String::from).into());
        results.add(Row::new("data/a", vec![timed(10.0), timed(30.0), timed(20.0)]));
        results.add(Row::new("data/b", vec![timed(10.0), failed(), timed(80.0)]));
        results.add(Row::new("data/c", vec![timed(10.0), failed(), failed()]));
        results.add(Row::new("task/d", vec![timed(10.0), timed(5.0), timed(6.0)]));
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
    }
}
