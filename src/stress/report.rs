//! The tables and the JSON that the tests of `stress` share.

use std::time::Duration;

use clap::Args;
use indicatif::ProgressBar;
use serde::Serialize;

use crate::output::{self, Destination};
use crate::rig::{figure, machine};

const FORMAT_VERSION: u32 = 1;
const NAME_WIDTH: usize = 16;

#[derive(Debug, Args)]
pub struct Report {
    /// Write every figure as JSON; - means standard output
    #[arg(long, value_name = "FILE")]
    json: Option<Destination>,
}

impl Report {
    pub fn say(&self, text: &str) {
        output::tell(&[&self.json], format_args!("{text}\n"));
    }

    pub fn save(&self, results: impl Serialize) -> anyhow::Result<()> {
        #[derive(Serialize)]
        struct Document<T> {
            version: u32,
            machine: String,
            #[serde(flatten)]
            results: T,
        }
        output::save_json(&self.json, &Document { version: FORMAT_VERSION, machine: machine(), results })
    }
}

pub fn progress_bar(steps: usize) -> anyhow::Result<ProgressBar> {
    output::progress_bar(steps as u64, "{msg:24} {wide_bar} {pos} of {len}")
}

pub fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

pub fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}

/// There must be at least one.
pub fn median(mut numbers: Vec<f64>) -> f64 {
    numbers.sort_by(f64::total_cmp);
    numbers[(numbers.len() - 1) / 2].midpoint(numbers[numbers.len() / 2])
}

pub fn worst(numbers: Vec<f64>) -> f64 {
    numbers.into_iter().fold(0.0, f64::max)
}

/// A sentence about how runs are summarised, if there are several.
pub fn of_runs(summary: &str, runs: u32) -> String {
    if runs > 1 { format!(" Each figure is the {summary} of {runs} runs.") } else { String::new() }
}

pub struct Column {
    /// Its field in the JSON.
    pub key: &'static str,
    pub heading: &'static str,
    pub unit: &'static str,
}

impl Column {
    pub const fn new(key: &'static str, heading: &'static str, unit: &'static str) -> Column {
        Column { key, heading, unit }
    }
}

/// What each run measures, and how the runs become one figure.
pub struct Table<const N: usize> {
    pub columns: [Column; N],
    pub summarise: fn(Vec<f64>) -> f64,
}

/// A server or a case. Its first failure ends its runs, and it then has no figures.
pub struct Row<const N: usize> {
    pub name: String,
    runs: Vec<[f64; N]>,
    pub error: Option<String>,
}

impl<const N: usize> Row<N> {
    pub fn new(name: &str) -> Self {
        Row { name: name.into(), runs: Vec::new(), error: None }
    }

    /// Only Ctrl-C is an error here.
    pub fn add_run(&mut self, measure: impl FnOnce() -> anyhow::Result<[f64; N]>) -> anyhow::Result<()> {
        if self.error.is_none() {
            match measure() {
                Ok(figures) => self.runs.push(figures),
                Err(error) => self.error = Some(format!("{error:#}")),
            }
        }
        crate::rig::interrupt::check()
    }
}

impl<const N: usize> Table<N> {
    fn line(&self, name: &str, cells: [String; N]) -> String {
        let pad = |(column, cell): (&Column, String)| format!("  {cell:>0$}", column.heading.len().max(10));
        format!("{name:NAME_WIDTH$}{}", self.columns.iter().zip(cells).map(pad).collect::<String>())
    }

    fn summary(&self, row: &Row<N>) -> [f64; N] {
        std::array::from_fn(|index| (self.summarise)(row.runs.iter().map(|run| run[index]).collect()))
    }

    pub fn heading(&self) -> String {
        self.line("", self.columns.each_ref().map(|column| column.heading.into()))
    }

    pub fn text_of(&self, row: &Row<N>) -> String {
        if let Some(error) = &row.error {
            return format!("{:NAME_WIDTH$}  failed: {error}", row.name);
        }
        let summary = self.summary(row);
        let cell = |index: usize| format!("{} {}", figure(summary[index]), self.columns[index].unit);
        self.line(&row.name, std::array::from_fn(cell))
    }

    pub fn json_of(&self, row: &Row<N>) -> serde_json::Value {
        let named = |figures: &[f64; N]| -> serde_json::Value {
            self.columns.iter().map(|column| column.key).zip(*figures).collect()
        };
        let mut json = match &row.error {
            Some(error) => serde_json::json!({"error": error}),
            None => named(&self.summary(row)),
        };
        json["name"] = row.name.as_str().into();
        json["runs"] = row.runs.iter().map(named).collect();
        json
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const COLUMNS: [Column; 2] = [Column::new("a_ms", "A", "ms"), Column::new("b_mb", "B", "MB")];

    #[test]
    fn each_column_is_summarised_by_itself() {
        let mut row = Row::new("ours");
        for figures in [[9.0, 1.0], [1.0, 2.0], [2.0, 40.0], [4.0, 3.0]] {
            row.add_run(|| Ok(figures)).unwrap();
        }
        assert_eq!(Table { columns: COLUMNS, summarise: median }.summary(&row), [3.0, 2.5]);
        let table = Table { columns: COLUMNS, summarise: worst };
        assert_eq!(table.text_of(&row), "ours                 9.00 ms     40.0 MB");
        assert_eq!(table.json_of(&row)["runs"][2], json!({"a_ms": 2.0, "b_mb": 40.0}));
    }

    #[test]
    fn a_failure_ends_the_runs_and_leaves_no_figure() {
        let mut row = Row::new("theirs");
        row.add_run(|| Ok([1.0, 2.0])).unwrap();
        row.add_run(|| anyhow::bail!("it died")).unwrap();
        row.add_run(|| Ok([3.0, 4.0])).unwrap();
        assert_eq!(
            Table { columns: COLUMNS, summarise: median }.json_of(&row),
            json!({"name": "theirs", "error": "it died", "runs": [{"a_ms": 1.0, "b_mb": 2.0}]})
        );
    }
}
