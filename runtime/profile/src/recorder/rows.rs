//! Samples as the file keeps them: JSON under Zstandard, with each name and each trace once.
//!
//! A row stands alone but for its verbs' source, which it refers to by its key and can do without.

use std::hash::Hash;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Micros;
use super::feed::Sample;
use crate::reports::names::{Provenance, SampledVerb};
use crate::reports::source::{Source, SourceListing};
use crate::reports::tally::{Tally, Trace, TraceStep};

/// In a thinned row, the costliest traces are kept whole until they have this many steps in all.
const MOST_STEPS: usize = 20_000;
/// So many of the rest keep their innermost line, and the time of any others is only counted.
const MOST_SHORT_TRACES: usize = 2000;
/// Far more than any row that is written, so that a damaged one cannot take all memory.
const MOST_ROW_BYTES: u64 = 64 << 20;

/// A verb and its line, or a built-in and no line.
type StoredStep = (usize, Option<u32>);
/// A provenance, and steps innermost first.
type StoredTrace = (usize, Vec<StoredStep>);

#[derive(Serialize, Deserialize)]
struct StoredVerb {
    verb: SampledVerb,
    first_line: u32,
    source: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Row {
    verbs: Vec<StoredVerb>,
    builtins: Vec<String>,
    provenances: Vec<Provenance>,
    traces: Vec<StoredTrace>,
    /// A trace, its time and its samples, and in a fresh row when they were taken, from the row's start.
    entries: Vec<(usize, Micros, u32, Option<Micros>)>,
    /// What no entry has.
    other_time: Micros,
    other_samples: u64,
}

pub(super) fn pack(value: &impl Serialize) -> io::Result<Vec<u8>> {
    const FASTEST: i32 = 1;
    zstd::bulk::compress(&serde_json::to_vec(value)?, FASTEST)
}

pub(super) fn unpack<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    let mut json = Vec::new();
    io::copy(&mut io::Read::take(zstd::Decoder::with_buffer(bytes)?, MOST_ROW_BYTES), &mut json)?;
    Ok(serde_json::from_slice(&json)?)
}

fn index_in<K: Eq + Hash, T>(
    indexes: &mut HashMap<K, usize>,
    list: &mut Vec<T>,
    key: K,
    make: impl FnOnce() -> T,
) -> usize {
    *indexes.entry(key).or_insert_with(|| {
        list.push(make());
        list.len() - 1
    })
}

#[derive(Default)]
struct RowBuilder<'a> {
    row: Row,
    verbs: HashMap<(&'a SampledVerb, u64), usize>,
    builtins: HashMap<&'a str, usize>,
    provenances: HashMap<&'a Provenance, usize>,
    traces: HashMap<StoredTrace, usize>,
}

impl<'a> RowBuilder<'a> {
    fn step(&mut self, step: &'a TraceStep) -> StoredStep {
        match step {
            TraceStep::Builtin(name) => {
                (index_in(&mut self.builtins, &mut self.row.builtins, name, || name.to_string()), None)
            }
            TraceStep::Line(listing, line) => {
                // That of typed code would be a hash of what was typed.
                let source = if listing.verb.is_eval() { 0 } else { listing.source.key };
                let stored = || StoredVerb {
                    verb: (*listing.verb).clone(),
                    first_line: listing.source.first_line,
                    source,
                };
                (
                    index_in(&mut self.verbs, &mut self.row.verbs, (&*listing.verb, source), stored),
                    Some(*line),
                )
            }
        }
    }

    fn add(&mut self, trace: &'a Trace, time: Micros, samples: u32, offset: Option<Micros>) {
        let provenance = &trace.provenance;
        let provenance =
            index_in(&mut self.provenances, &mut self.row.provenances, provenance, || provenance.clone());
        let stored = (provenance, trace.steps.iter().map(|step| self.step(step)).collect::<Vec<_>>());
        let index = index_in(&mut self.traces, &mut self.row.traces, stored.clone(), || stored);
        self.row.entries.push((index, time, samples, offset));
    }
}

impl Row {
    /// Each sample keeps its own time, counted from `start`.
    pub fn of_samples(samples: &[Sample], start: Micros) -> Row {
        let mut builder = RowBuilder::default();
        for sample in samples {
            builder.add(
                &sample.trace,
                sample.time,
                sample.count,
                Some(sample.middle().saturating_sub(start)),
            );
        }
        builder.row
    }

    /// Of a bounded size, whatever the tally's.
    pub fn of_tally(tally: Tally) -> Row {
        let costliest_first = |traces: HashMap<Trace, Duration>| {
            let mut traces: Vec<_> = traces.into_iter().collect();
            traces.sort_unstable_by_key(|&(_, time)| std::cmp::Reverse(time));
            traces
        };
        let total = tally.traces.values().sum::<Duration>() + tally.overflow;
        let mut kept = Vec::new();
        let mut short = HashMap::<Trace, Duration>::default();
        let mut steps = 0;
        for (mut trace, time) in costliest_first(tally.traces) {
            steps += trace.steps.len() + 1;
            if steps <= MOST_STEPS {
                kept.push((trace, time));
            } else {
                trace.drop_callers();
                *short.entry(trace).or_default() += time;
            }
        }
        kept.extend(costliest_first(short).into_iter().take(MOST_SHORT_TRACES));
        let mut builder = RowBuilder::default();
        kept.iter().for_each(|(trace, time)| builder.add(trace, time.as_micros() as Micros, 0, None));
        let other_time = (total - kept.iter().map(|(_, time)| *time).sum()).as_micros() as Micros;
        Row { other_time, other_samples: tally.samples, ..builder.row }
    }

    /// Adds what the row, which begins at `start`, has of `window`. A thinned row is added whole.
    pub fn add_to(
        self,
        tally: &mut Tally,
        start: Micros,
        window: &Range<Micros>,
        mut source_of: impl FnMut(u64) -> Arc<[String]>,
    ) -> io::Result<()> {
        let listing = |StoredVerb { verb, first_line, source: key }| {
            Arc::new(SourceListing::new(Arc::new(verb), Source { first_line, lines: source_of(key), key }))
        };
        let verbs: Vec<_> = self.verbs.into_iter().map(listing).collect();
        let step = |&(index, line): &StoredStep| match line {
            Some(line) => Some(TraceStep::Line(verbs.get(index)?.clone(), line)),
            None => Some(TraceStep::Builtin(self.builtins.get(index)?.clone().into())),
        };
        let damaged = || io::Error::new(io::ErrorKind::InvalidData, "a row refers to what it does not have");
        let mut times = vec![0; self.traces.len()];
        for (trace, time, samples, offset) in self.entries {
            if offset.is_none_or(|offset| window.contains(&start.saturating_add(offset))) {
                let sum: &mut Micros = times.get_mut(trace).ok_or_else(damaged)?;
                *sum = sum.saturating_add(time);
                tally.samples += u64::from(samples);
            }
        }
        for ((provenance, steps), time) in self.traces.iter().zip(times).filter(|&(_, time)| time > 0) {
            let provenance = self.provenances.get(*provenance).ok_or_else(damaged)?.clone();
            let steps = steps.iter().map(step).collect::<Option<_>>().ok_or_else(damaged)?;
            tally.add_time(Trace { provenance, steps }, Duration::from_micros(time));
        }
        tally.samples = tally.samples.saturating_add(self.other_samples);
        tally.overflow += Duration::from_micros(self.other_time);
        Ok(())
    }
}
