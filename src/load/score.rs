//! Counts and latencies as they come in.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::reply::shown;
use super::script::{Line, Script};
use super::summary::{FORMAT_VERSION, LineSummary, Problem, Summary, Trouble};
use crate::rig::{Latencies, Percentiles};

/// A histogram takes as much memory as this many waits, which matters in a long script.
const MAX_LOOSE_WAITS: usize = 1000;

#[derive(Clone, Default)]
struct LineScore {
    answered: u64,
    prompted: u64,
    loose_waits: Vec<Duration>,
    latencies: Option<Latencies>,
}

impl LineScore {
    fn record(&mut self, wait: Duration) {
        self.loose_waits.push(wait);
        if self.loose_waits.len() == MAX_LOOSE_WAITS {
            self.gather();
        }
    }

    fn gather(&mut self) {
        for wait in self.loose_waits.drain(..) {
            self.latencies.get_or_insert_default().record(wait);
        }
    }

    fn into_percentiles(mut self) -> Option<Percentiles> {
        self.gather();
        self.latencies.as_ref().map(Latencies::percentiles)
    }
}

pub struct Score {
    start: Instant,
    pub latencies: Latencies,
    pub answered: u64,
    last_answer: Instant,
    lines: Vec<LineScore>,
    unanswered: u64,
    first_failure: Option<String>,
    /// By the line's number in its file.
    problems: BTreeMap<(usize, Trouble), Problem>,
}

impl Score {
    pub fn new(lines: usize, start: Instant) -> Score {
        Score {
            start,
            latencies: Latencies::default(),
            answered: 0,
            last_answer: start,
            lines: vec![LineScore::default(); lines],
            unanswered: 0,
            first_failure: None,
            problems: BTreeMap::new(),
        }
    }

    /// Forgets the warm-up's times and counts, but not what went wrong in it.
    pub fn restart(&mut self) {
        let warm_up = std::mem::replace(self, Score::new(self.lines.len(), Instant::now()));
        self.first_failure = warm_up.first_failure;
        self.problems = warm_up.problems;
        for problem in self.problems.values_mut().filter(|problem| problem.kind == Trouble::Failed) {
            problem.count = 0;
        }
    }

    fn record(&mut self, line: usize, wait: Duration) {
        self.latencies.record(wait);
        self.lines[line].record(wait);
    }

    /// There is no wait for a line whose end was not seen.
    pub fn answer(&mut self, line: usize, is_prompted: bool, wait: Option<Duration>) {
        self.last_answer = Instant::now();
        self.answered += 1;
        self.lines[line].answered += 1;
        self.lines[line].prompted += u64::from(is_prompted);
        if let Some(wait) = wait {
            self.record(line, wait);
        }
    }

    /// Leaving it out would flatter the server, so it counts as having taken as long as it was waited for.
    pub fn give_up(&mut self, line: usize, due: Instant) {
        self.record(line, due.elapsed());
        self.unanswered += 1;
    }

    pub fn report(&mut self, kind: Trouble, line: &Line, player: usize, reply: Vec<String>) {
        if kind == Trouble::Failed && self.first_failure.is_none() {
            self.first_failure = reply.last().cloned();
        }
        let first = || Problem {
            kind,
            line: line.number,
            text: shown(&line.text),
            count: 0,
            player: player + 1,
            reply,
        };
        self.problems.entry((line.number, kind)).or_insert_with(first).count += 1;
    }

    pub fn commands_per_second(&self) -> f64 {
        self.answered as f64 / self.start.elapsed().as_secs_f64()
    }

    pub fn summarise(&mut self, script: &Script, players: usize, end: Instant) -> Summary {
        let seconds = (self.last_answer.max(end) - self.start).as_secs_f64();
        let total = |kind| self.problems.values().filter(|it| it.kind == kind).map(|it| it.count).sum();
        let summarise_line = |(line, score): (&Line, LineScore)| LineSummary {
            line: line.number,
            text: shown(&line.text),
            count: score.answered,
            prompted: score.prompted,
            failed: self.problems.get(&(line.number, Trouble::Failed)).map_or(0, |problem| problem.count),
            latency_ms: score.into_percentiles(),
        };
        Summary {
            version: FORMAT_VERSION,
            players,
            seconds,
            answered: self.answered,
            commands_per_second: if self.answered == 0 { 0.0 } else { self.answered as f64 / seconds },
            latency_ms: self.latencies.percentiles(),
            failed: total(Trouble::Failed),
            first_failure: self.first_failure.clone(),
            unanswered: self.unanswered,
            disconnected: total(Trouble::Disconnected),
            lines: script.lines().iter().zip(self.lines.drain(..)).map(summarise_line).collect(),
            problems: self.problems.values().cloned().collect(),
        }
    }
}
