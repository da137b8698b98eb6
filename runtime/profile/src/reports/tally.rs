//! Samples and counts as they were gathered, in a form that can be added up and sent to another thread.

use std::borrow::Cow;
use std::ops::AddAssign;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use stampede_vm::tier::ExitReason;

use super::names::{Provenance, SampledVerb};
use super::source::SourceListing;
use super::stacks::Stacks;

/// These bound the memory of a profile that is left running, or of a world that makes verbs without end.
const MAX_STACKS: usize = 50_000;
const MAX_VERBS: usize = 50_000;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum TraceStep {
    Line(Arc<SourceListing>, u32),
    Builtin(Cow<'static, str>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Trace {
    pub provenance: Provenance,
    /// Innermost first.
    pub steps: Vec<TraceStep>,
}

impl Trace {
    pub fn lines(&self) -> impl Iterator<Item = (&Arc<SourceListing>, u32)> {
        self.steps.iter().filter_map(|step| match step {
            TraceStep::Line(listing, line) => Some((listing, *line)),
            TraceStep::Builtin(_) => None,
        })
    }

    pub fn leaf_builtin(&self) -> Option<&str> {
        if let Some(TraceStep::Builtin(name)) = self.steps.first() { Some(name) } else { None }
    }

    /// Without its callers it still names the line.
    pub fn drop_callers(&mut self) {
        let line = self.steps.iter().position(|step| matches!(step, TraceStep::Line(..)));
        self.steps.truncate(line.map_or(0, |line| line + 1));
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Counts {
    pub calls: u64,
    pub ticks: u64,
    pub interpreted_ticks: u64,
    /// By [`ExitReason`].
    pub exits: [u64; ExitReason::ALL.len()],
}

impl Counts {
    pub fn combine(self, other: Counts, with: fn(u64, u64) -> u64) -> Counts {
        Counts {
            calls: with(self.calls, other.calls),
            ticks: with(self.ticks, other.ticks),
            interpreted_ticks: with(self.interpreted_ticks, other.interpreted_ticks),
            exits: std::array::from_fn(|reason| with(self.exits[reason], other.exits[reason])),
        }
    }
}

#[derive(Clone, Default)]
pub struct Tally {
    pub(crate) elapsed: Duration,
    pub(crate) samples: u64,
    pub(crate) traces: HashMap<Trace, Duration>,
    /// Time that there was no room to keep a trace for.
    pub(crate) overflow: Duration,
    pub(crate) counts: HashMap<Arc<SampledVerb>, Counts>,
    pub(crate) native: Option<Stacks>,
}

impl Tally {
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    pub(crate) fn add_time(&mut self, mut trace: Trace, time: Duration) {
        if self.traces.len() >= MAX_STACKS && !self.traces.contains_key(&trace) {
            trace.drop_callers();
            if self.traces.len() >= 2 * MAX_STACKS && !self.traces.contains_key(&trace) {
                return self.overflow += time;
            }
        }
        *self.traces.entry(trace).or_default() += time;
    }

    pub(crate) fn add_counts(&mut self, verb: &Arc<SampledVerb>, counts: Counts) {
        if let Some(known) = self.counts.get_mut(verb) {
            *known = known.combine(counts, u64::saturating_add);
        } else if self.counts.len() < MAX_VERBS {
            self.counts.insert(verb.clone(), counts);
        }
    }
}

impl AddAssign<&Tally> for Tally {
    /// Native stacks are not added.
    fn add_assign(&mut self, other: &Tally) {
        self.elapsed += other.elapsed;
        self.samples += other.samples;
        self.overflow += other.overflow;
        other.traces.iter().for_each(|(trace, &time)| self.add_time(trace.clone(), time));
        other.counts.iter().for_each(|(verb, &counts)| self.add_counts(verb, counts));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endless_new_stacks_lose_no_time_and_take_bounded_room() {
        let (mut tally, total) = (Tally::default(), 3 * MAX_STACKS as u64);
        for number in 0..total {
            let provenance = Provenance { command: number.to_string(), ..Provenance::default() };
            tally.add_time(Trace { provenance, steps: Vec::new() }, Duration::from_secs(1));
        }
        assert_eq!(tally.traces.len(), 2 * MAX_STACKS);
        assert_eq!(tally.traces.values().sum::<Duration>() + tally.overflow, Duration::from_secs(total));
    }
}
