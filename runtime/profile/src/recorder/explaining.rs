//! Why a stall happened, going by what was seen in the same time.

use std::hash::Hash;
use std::ops::Range;

use foldhash::HashMap;

use super::feed::{LongTurn, Sample};
use super::stall::{Cause, SourcePlace, Stall};
use super::usage::{Absence, Reading, overlap};
use super::{Micros, seconds};
use crate::reports::names::Provenance;
use crate::reports::report::player_reports;

/// A deeper stack is kept as this many frames from each end.
const FRAMES_FROM_EACH_END: usize = 16;
const PLAYERS_NAMED: usize = 3;
/// Of each kind. It is more than two minutes of samples.
const MOST_KEPT: usize = 1 << 16;

/// The recent past, each list in order of time.
#[derive(Default)]
pub(super) struct Evidence {
    pub samples: Vec<Sample>,
    pub readings: Vec<Reading>,
    /// The server's own work.
    pub phases: Vec<(Range<Micros>, Cause)>,
}

/// Those of the samples that have the key with most time.
fn heaviest<'a, K: Eq + Hash>(samples: Vec<&'a Sample>, key: impl Fn(&'a Sample) -> K) -> Vec<&'a Sample> {
    let mut times = HashMap::<K, Micros>::default();
    for sample in &samples {
        *times.entry(key(sample)).or_default() += sample.time;
    }
    let best = times.into_iter().max_by_key(|&(_, time)| time).map(|(key, _)| key);
    samples.into_iter().filter(|sample| Some(key(sample)) == best).collect()
}

/// A sample on the hottest line of the chain that took most time.
fn culprit(samples: &[Sample]) -> Option<&Sample> {
    let of_player = heaviest(samples.iter().collect(), |sample| sample.trace.provenance.player);
    let of_chain = heaviest(of_player, |sample| &sample.trace.provenance.first_command);
    let on_line =
        heaviest(of_chain, |sample| sample.trace.lines().next().map(|(it, line)| (&it.verb.label, line)));
    heaviest(on_line, |sample| &sample.trace).first().copied()
}

fn name_chain(stall: &mut Stall, provenance: &Provenance) {
    stall.command = Some(provenance.first_command.clone());
    stall.player = Some(format!("#{}", provenance.player));
    stall.player_name = Some(provenance.player_name.clone());
}

fn name_stack(stall: &mut Stall, mut stack: Vec<SourcePlace>) {
    if stack.len() > 2 * FRAMES_FROM_EACH_END {
        stack.drain(FRAMES_FROM_EACH_END..stack.len() - FRAMES_FROM_EACH_END);
    }
    stall.verb = stack.first().map(|place| place.verb.clone());
    stall.line = stack.first().map(|place| place.line);
    stall.stack = stack;
}

fn blame(stall: &mut Stall, Sample { trace, .. }: &Sample) {
    name_chain(stall, &trace.provenance);
    stall.task = Some(trace.provenance.command.clone());
    stall.builtin = trace.leaf_builtin().map(String::from);
    let source = trace.lines().next().filter(|(listing, _)| !listing.verb.is_eval());
    stall.source =
        source.and_then(|(listing, line)| listing.source.text_of(line)).map(|text| text.trim().into());
    let stack = trace.lines().map(|(listing, line)| SourcePlace { verb: listing.verb.label.clone(), line });
    name_stack(stall, stack.collect());
}

impl Evidence {
    pub fn samples_in(&self, span: &Range<Micros>) -> &[Sample] {
        let [first, end] =
            [span.start, span.end].map(|time| self.samples.partition_point(|it| it.at <= time));
        &self.samples[first..end.max(first)]
    }

    pub fn forget_before(&mut self, time: Micros) {
        fn trim<T>(list: &mut Vec<T>, old: usize) {
            list.drain(..old.max(list.len().saturating_sub(MOST_KEPT)));
        }
        let old = self.samples.partition_point(|sample| sample.at < time);
        trim(&mut self.samples, old);
        let old = self.readings.partition_point(|reading| reading.at < time).saturating_sub(1);
        trim(&mut self.readings, old);
        let old = self.phases.partition_point(|(span, _)| span.end < time);
        trim(&mut self.phases, old);
    }

    /// What took most of a span in which nothing took long.
    fn main_activity(&self, span: &Range<Micros>) -> Cause {
        let mut times = [0; Cause::ALL.len()];
        let first = self.phases.partition_point(|(phase, _)| phase.end <= span.start);
        for (phase, cause) in self.phases[first..].iter().take_while(|(phase, _)| phase.start < span.end) {
            times[*cause as usize] += overlap(span, phase);
        }
        times[Cause::Tasks as usize] = (span.end - span.start).saturating_sub(times.iter().sum());
        Cause::ALL.into_iter().max_by_key(|&cause| times[cause as usize]).unwrap_or_default()
    }

    /// `activity` is what the thread was at, if that was one thing. The stall's time is on the steady clock.
    pub fn explain(&self, span: &Range<Micros>, activity: Option<Cause>, turn: Option<&LongTurn>) -> Stall {
        let length = span.end - span.start;
        let activity = activity.unwrap_or_else(|| self.main_activity(span));
        let Absence { blocked, starved } = match activity {
            Cause::Host => Absence { blocked: 0, starved: length },
            _ => Absence::during(span, &self.readings),
        };
        let mut stall = Stall {
            at: seconds(span.start),
            seconds: seconds(length),
            blocked_seconds: seconds(blocked),
            starved_seconds: seconds(starved),
            task_id: turn.map(|turn| turn.task),
            ..Stall::default()
        };
        let samples = self.samples_in(span);
        let is_of_tasks = matches!(activity, Cause::Task | Cause::Tasks);
        // A few hooks may run in any of the server's own work, and are not to blame for it.
        let sampled: Micros = samples.iter().map(|sample| sample.time).sum();
        if let Some(sample) = culprit(samples).filter(|_| is_of_tasks || 2 * sampled > length) {
            blame(&mut stall, sample);
            let players = player_reports(samples.iter().map(|sample| (&sample.trace, seconds(sample.time))));
            if players.len() > 1 {
                stall.players = players.into_iter().take(PLAYERS_NAMED).collect();
            }
        } else if let Some(LongTurn { provenance, beginning: (verb, line), .. }) = turn {
            name_chain(&mut stall, provenance);
            name_stack(&mut stall, vec![SourcePlace { verb: verb.clone(), line: *line }]);
        }
        stall.cause = match activity {
            _ if 2 * starved > length => Cause::Host,
            // Only built-ins make system calls. Other code that waits does so for memory that the host has taken.
            _ if is_of_tasks && 2 * blocked > length => {
                stall.builtin.as_ref().map_or(Cause::Host, |_| Cause::Blocking)
            }
            _ => activity,
        };
        stall.during =
            Some(activity).filter(|&activity| stall.cause == Cause::Host && activity != Cause::Host);
        stall
    }
}
