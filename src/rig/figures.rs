//! Measurements, and how they are written.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

const SIGNIFICANT_FIGURES: u8 = 3;

/// Any number of waits, in bounded memory.
#[derive(Clone)]
pub struct Latencies {
    microseconds: Histogram<u64>,
}

/// In milliseconds.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl Default for Latencies {
    fn default() -> Self {
        Latencies { microseconds: Histogram::new(SIGNIFICANT_FIGURES).expect("the precision is in range") }
    }
}

impl Latencies {
    pub fn record(&mut self, wait: Duration) {
        // The histogram grows to fit, so this cannot fail.
        let _ = self.microseconds.record(wait.as_micros() as u64);
    }

    pub fn add(&mut self, other: &Latencies) {
        let _ = self.microseconds.add(&other.microseconds);
    }

    pub fn count(&self) -> u64 {
        self.microseconds.len()
    }

    pub fn milliseconds_at(&self, quantile: f64) -> f64 {
        self.microseconds.value_at_quantile(quantile) as f64 / 1000.0
    }

    pub fn percentiles(&self) -> Percentiles {
        let [p50, p90, p99, p999, max] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| self.milliseconds_at(quantile));
        Percentiles { p50, p90, p99, p999, max }
    }
}

/// To three figures or so.
pub fn figure(number: f64) -> String {
    match number {
        ..10.0 => format!("{number:.2}"),
        ..100.0 => format!("{number:.1}"),
        _ => stampede_profile::grouped(number.round() as u64),
    }
}

pub fn machine() -> String {
    let about = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model =
        about.lines().find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim()));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!(
        "{}, {cores} {}",
        model.unwrap_or(std::env::consts::ARCH),
        if cores == 1 { "core" } else { "cores" }
    )
}

/// What ratios compare the first of these servers with.
pub fn rival(servers: &[String]) -> String {
    match &servers[1..] {
        [only] => only.clone(),
        [first, second] => format!("the faster of {first} and {second}"),
        _ => "the fastest of the others".into(),
    }
}
