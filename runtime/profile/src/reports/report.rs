//! A tally added up by verb, line, built-in, owner and command. Its fields are those of the JSON output.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use stampede_vm::tier::ExitReason;

use super::names::SampledVerb;
use super::source::SourceListing;
use super::stacks::StacksBuilder;
use super::stacks::{FrameKind, StackFrame, Stacks};
use super::tally::{Counts, Tally, Trace, TraceStep};

const FORMAT_VERSION: u32 = 1;
const SOURCE_NOT_KEPT: &str = "(not recorded)";

/// Each list has its most costly entry first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub version: u32,
    /// How long the profile ran.
    pub seconds: f64,
    /// How much of that was spent running tasks.
    pub task_seconds: f64,
    pub samples: u64,
    /// False for a recorded profile, which has no calls, ticks or exits.
    #[serde(default = "was_counted")]
    pub counted: bool,
    /// What a recorded profile covers, in Unix seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub since: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<f64>,
    pub verbs: Vec<VerbReport>,
    pub builtins: Vec<Total>,
    pub commands: Vec<Total>,
    pub owners: Vec<OwnerReport>,
    /// By the player who began each chain of tasks.
    #[serde(default)]
    pub players: Vec<PlayerReport>,
    #[serde(flatten)]
    pub stacks: Stacks,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub native: Option<Stacks>,
}

/// Reports that do not say are from before there were recorded ones.
fn was_counted() -> bool {
    true
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlayerReport {
    pub player: String,
    pub name: String,
    pub seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VerbReport {
    /// Such as `#3:look`.
    pub verb: String,
    pub names: String,
    pub object_name: String,
    pub owner: String,
    /// In its own lines and the built-ins that they call.
    pub self_seconds: f64,
    /// With the verbs that it calls.
    pub total_seconds: f64,
    /// The part of `self_seconds` that was in built-ins.
    pub builtin_seconds: f64,
    pub calls: u64,
    pub ticks: u64,
    /// The share of its ticks that machine code ran, if it used any ticks.
    pub compiled_share: Option<f64>,
    /// The commonest reason for which it left machine code, and how often it did.
    pub exit_reason: Option<String>,
    pub exits: u64,
    pub hottest_line: Option<u32>,
    /// The whole of its code, if it was sampled. If it was reprogrammed, the version that took most time.
    pub lines: Vec<LineReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LineReport {
    pub line: u32,
    pub source: String,
    pub self_seconds: f64,
    pub total_seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Total {
    pub name: String,
    pub seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OwnerReport {
    pub owner: String,
    pub name: String,
    /// In the verbs that they own.
    pub self_seconds: f64,
    /// With the verbs that those call.
    pub total_seconds: f64,
}

#[derive(Clone, Copy, Default)]
struct Times {
    own: Duration,
    total: Duration,
}

/// Times by some key. A stack counts once towards each total, however often recursion puts the key in it.
struct Sums<K>(HashMap<K, Times>);

impl<K: Copy + Eq + std::hash::Hash> Sums<K> {
    fn of<'a>(tally: &'a Tally, key: impl Fn(&'a Arc<SourceListing>, u32) -> K) -> Self {
        let (mut sums, mut seen) = (HashMap::<K, Times>::default(), HashSet::default());
        for (trace, &time) in &tally.traces {
            seen.clear();
            for (depth, key) in trace.lines().map(|(listing, line)| key(listing, line)).enumerate() {
                let times = sums.entry(key).or_default();
                times.own += if depth == 0 { time } else { Duration::ZERO };
                times.total += if seen.insert(key) { time } else { Duration::ZERO };
            }
        }
        Sums(sums)
    }

    fn seconds(&self, key: K) -> (f64, f64) {
        let Times { own, total } = self.0.get(&key).copied().unwrap_or_default();
        (own.as_secs_f64(), total.as_secs_f64())
    }
}

/// Adds up seconds by name.
pub(crate) fn totals<'a>(parts: impl Iterator<Item = (&'a str, f64)>) -> Vec<Total> {
    let mut sums = HashMap::<&str, f64>::default();
    parts.for_each(|(name, seconds)| *sums.entry(name).or_default() += seconds);
    let mut totals: Vec<_> =
        sums.into_iter().map(|(name, seconds)| Total { name: name.into(), seconds }).collect();
    totals.sort_by(|a, b| b.seconds.total_cmp(&a.seconds).then_with(|| a.name.cmp(&b.name)));
    totals
}

pub(crate) fn player_reports<'a>(traces: impl Iterator<Item = (&'a Trace, f64)>) -> Vec<PlayerReport> {
    let mut sums = HashMap::<i64, PlayerReport>::default();
    for (Trace { provenance, .. }, seconds) in traces {
        let new = || PlayerReport {
            player: format!("#{}", provenance.player),
            name: provenance.player_name.clone(),
            seconds: 0.0,
        };
        sums.entry(provenance.player).or_insert_with(new).seconds += seconds;
    }
    let mut players: Vec<_> = sums.into_values().collect();
    players.sort_by(|a, b| b.seconds.total_cmp(&a.seconds).then_with(|| a.player.cmp(&b.player)));
    players
}

impl Tally {
    pub fn report(&self) -> Report {
        let traces = || self.traces.iter().map(|(trace, time)| (trace, time.as_secs_f64()));
        Report {
            version: FORMAT_VERSION,
            seconds: self.elapsed.as_secs_f64(),
            task_seconds: (self.traces.values().sum::<Duration>() + self.overflow).as_secs_f64(),
            samples: self.samples,
            counted: true,
            since: None,
            until: None,
            verbs: self.verb_reports(),
            builtins: totals(traces().filter_map(|(trace, seconds)| Some((trace.leaf_builtin()?, seconds)))),
            commands: totals(traces().map(|(trace, seconds)| (trace.provenance.command.as_str(), seconds))),
            owners: self.owner_reports(),
            players: player_reports(traces()),
            stacks: self.stacks(),
            native: self.native.clone(),
        }
    }

    fn verb_reports(&self) -> Vec<VerbReport> {
        let by_verb = Sums::of(self, |listing, _| &*listing.verb);
        let by_line = Sums::of(self, |listing, line| (&**listing, line));
        let mut sampled_lines = HashMap::<&SourceListing, Vec<u32>>::default();
        for &(listing, line) in by_line.0.keys().filter(|(listing, _)| listing.source.lines.is_empty()) {
            sampled_lines.entry(listing).or_default().push(line);
        }
        sampled_lines.values_mut().for_each(|lines| lines.sort_unstable());
        let mut versions: Vec<_> = Sums::of(self, |listing, _| &**listing).0.into_iter().collect();
        versions.sort_by_key(|(_, times)| (times.own, times.total));
        let hottest: HashMap<&SampledVerb, &SourceListing> =
            versions.into_iter().map(|(it, _)| (&*it.verb, it)).collect();
        let mut in_builtins = HashMap::<&SampledVerb, f64>::default();
        for (trace, time) in self.traces.iter().filter(|(trace, _)| trace.leaf_builtin().is_some()) {
            if let Some((listing, _)) = trace.lines().next() {
                *in_builtins.entry(&listing.verb).or_default() += time.as_secs_f64();
            }
        }
        let verbs: HashSet<&SampledVerb> =
            self.counts.keys().map(|verb| &**verb).chain(hottest.keys().copied()).collect();
        let report = |verb: &SampledVerb| {
            let lines = hottest
                .get(verb)
                .map(|listing| line_reports(listing, sampled_lines.get(listing), &by_line))
                .unwrap_or_default();
            let cost = |line: &&LineReport| (line.self_seconds.to_bits(), line.total_seconds.to_bits());
            let (self_seconds, total_seconds) = by_verb.seconds(verb);
            VerbReport {
                self_seconds,
                total_seconds,
                builtin_seconds: in_builtins.get(verb).copied().unwrap_or_default(),
                hottest_line: lines.iter().max_by_key(cost).map(|line| line.line),
                lines,
                ..counted(verb, self.counts.get(verb).copied().unwrap_or_default())
            }
        };
        let mut reports: Vec<_> = verbs.into_iter().map(report).collect();
        let cost = |it: &VerbReport| (it.self_seconds.to_bits(), it.total_seconds.to_bits(), it.ticks);
        reports.sort_by(|a, b| cost(b).cmp(&cost(a)).then_with(|| a.verb.cmp(&b.verb)));
        reports
    }

    fn owner_reports(&self) -> Vec<OwnerReport> {
        let sums = Sums::of(self, |listing, _| (listing.verb.owner, listing.verb.owner_name.as_str()));
        let mut owners: Vec<_> = sums.0.into_iter().collect();
        owners.sort_by_key(|&(owner, times)| (std::cmp::Reverse((times.own, times.total)), owner));
        let report = |((owner, name), times): ((i64, &str), Times)| OwnerReport {
            owner: format!("#{owner}"),
            name: name.into(),
            self_seconds: times.own.as_secs_f64(),
            total_seconds: times.total.as_secs_f64(),
        };
        owners.into_iter().map(report).collect()
    }

    fn stacks(&self) -> Stacks {
        let frame = |step: &TraceStep| match step {
            TraceStep::Line(listing, line) => {
                StackFrame { kind: FrameKind::Verb, name: listing.verb.label.clone(), line: Some(*line) }
            }
            TraceStep::Builtin(name) => StackFrame::new(FrameKind::Builtin, format!("{name}()")),
        };
        let mut stacks = StacksBuilder::default();
        for (trace, time) in &self.traces {
            let root = StackFrame::new(FrameKind::Command, trace.provenance.command.clone());
            stacks.add([root].into_iter().chain(trace.steps.iter().rev().map(frame)), time.as_secs_f64());
        }
        stacks.finish()
    }
}

/// Where the source has not been kept, `sampled` has the only lines that are known.
fn line_reports<'a>(
    listing: &'a SourceListing,
    sampled: Option<&Vec<u32>>,
    sums: &Sums<(&'a SourceListing, u32)>,
) -> Vec<LineReport> {
    let report = |(source, line): (&str, u32)| {
        let (self_seconds, total_seconds) = sums.seconds((listing, line));
        LineReport { line, source: source.into(), self_seconds, total_seconds }
    };
    let without_source = sampled.into_iter().flatten().map(|&line| (SOURCE_NOT_KEPT, line));
    listing
        .source
        .lines
        .iter()
        .map(String::as_str)
        .zip(listing.source.first_line..)
        .chain(without_source)
        .map(report)
        .collect()
}

/// The part of a verb's report that does not come from samples.
fn counted(verb: &SampledVerb, counts: Counts) -> VerbReport {
    // Each sample is itself an exit at a safepoint.
    let exits =
        ExitReason::ALL.iter().zip(counts.exits).filter(|(reason, _)| **reason != ExitReason::Safepoint);
    let commonest = exits.filter(|&(_, count)| count > 0).max_by_key(|&(_, count)| count);
    let compiled_ticks = counts.ticks.saturating_sub(counts.interpreted_ticks);
    VerbReport {
        verb: verb.label.clone(),
        names: verb.names.clone(),
        object_name: verb.object_name.clone(),
        owner: format!("#{}", verb.owner),
        calls: counts.calls,
        ticks: counts.ticks,
        compiled_share: (counts.ticks > 0).then(|| compiled_ticks as f64 / counts.ticks as f64),
        exit_reason: commonest.map(|(reason, _)| reason.name().into()),
        exits: commonest.map_or(0, |(_, count)| count),
        ..VerbReport::default()
    }
}

impl Report {
    /// The verb that `label` names, such as `#3:look`.
    pub fn verb(&self, label: &str) -> Option<&VerbReport> {
        self.verbs.iter().find(|verb| verb.verb.eq_ignore_ascii_case(label))
    }

    /// The native stacks if there are any, and otherwise the MOO stacks.
    pub fn fullest_stacks(&self) -> &Stacks {
        self.native.as_ref().unwrap_or(&self.stacks)
    }
}
