//! Counts and latencies, and the summary made from them.

use std::fmt;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use serde::Serialize;
use stampede_profile::grouped;

const FORMAT_VERSION: u32 = 1;
const SIGNIFICANT_FIGURES: u8 = 3;

pub struct Score {
    microseconds: Histogram<u64>,
    pub answered: u64,
    last_answer: Option<Instant>,
    failed: u64,
    first_failure: Option<String>,
    unanswered: u64,
    pub disconnected: u64,
}

#[derive(Serialize)]
pub struct Summary {
    version: u32,
    players: usize,
    /// Until the last answer, if that came after the end.
    seconds: f64,
    pub answered: u64,
    commands_per_second: f64,
    latency_ms: Latencies,
    /// Answered with a traceback, or not understood.
    failed: u64,
    first_failure: Option<String>,
    pub unanswered: u64,
    pub disconnected: u64,
}

#[derive(Serialize)]
struct Latencies {
    p50: f64,
    p90: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

impl Score {
    pub fn new() -> anyhow::Result<Score> {
        let microseconds = Histogram::new(SIGNIFICANT_FIGURES)?;
        let (last_answer, first_failure) = (None, None);
        Ok(Score {
            microseconds,
            answered: 0,
            last_answer,
            failed: 0,
            first_failure,
            unanswered: 0,
            disconnected: 0,
        })
    }

    fn record(&mut self, wait: Duration) {
        // The histogram grows to fit, so this cannot fail.
        let _ = self.microseconds.record(wait.as_micros() as u64);
    }

    pub fn answer(&mut self, due: Instant, failure: Option<String>) {
        let now = *self.last_answer.insert(Instant::now());
        self.record(now.saturating_duration_since(due));
        self.answered += 1;
        self.failed += u64::from(failure.is_some());
        self.first_failure = self.first_failure.take().or(failure);
    }

    /// Leaving it out would flatter the server, so it counts as having taken as long as it was waited for.
    pub fn give_up(&mut self, due: Instant) {
        self.record(due.elapsed());
        self.unanswered += 1;
    }

    pub fn milliseconds_at(&self, quantile: f64) -> f64 {
        self.microseconds.value_at_quantile(quantile) as f64 / 1000.0
    }

    pub fn summary(&self, players: usize, start: Instant, end: Instant) -> Summary {
        let seconds = (self.last_answer.unwrap_or(end).max(end) - start).as_secs_f64();
        let [p50, p90, p99, p999, max] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| self.milliseconds_at(quantile));
        Summary {
            version: FORMAT_VERSION,
            players,
            seconds,
            answered: self.answered,
            commands_per_second: self.answered as f64 / seconds,
            latency_ms: Latencies { p50, p90, p99, p999, max },
            failed: self.failed,
            first_failure: self.first_failure.clone(),
            unanswered: self.unanswered,
            disconnected: self.disconnected,
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (Summary { players, seconds, .. }, Latencies { p50, p90, p99, p999, max }) =
            (self, &self.latency_ms);
        writeln!(out, "players     {players}")?;
        writeln!(out, "answered    {} commands in {seconds:.1} seconds", grouped(self.answered))?;
        writeln!(out, "throughput  {} commands a second", grouped(self.commands_per_second.round() as u64))?;
        writeln!(
            out,
            "latency ms  p50 {p50:.2}   p90 {p90:.2}   p99 {p99:.2}   p99.9 {p999:.2}   max {max:.2}"
        )?;
        if let Some(failure) = &self.first_failure {
            writeln!(out, "failed      {} commands, the first with \"{failure}\"", grouped(self.failed))?;
        }
        if self.unanswered > 0 {
            writeln!(
                out,
                "unanswered  {} commands, each counted as the time it was waited for",
                grouped(self.unanswered)
            )?;
        }
        Ok(())
    }
}
