//! Compares what the servers printed, command by command.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use foldhash::HashMap;

use super::diffs::{abridge, abridge_lines, diff, shortened};
use super::kinds::{EVAL, kind_of};
use super::masks::{Masks, skeleton};
use super::noise::{Disagreement, Noise, Scope};
use super::patterns::{Consensus, Sample};
use super::playback::STOPPED;
use super::report::{ByServer, DiffLine, Difference};
use super::runs::{Rounds, Run, Setting};
use super::transcript::{self, Output, text_of};
use crate::recording::{Action, Event};
use crate::rig::interrupt;

const MOST_DIFFERENCES: usize = 1000;
/// Beyond this many of one kind, commands that differ alike are listed once, whatever was typed.
const MOST_OF_A_KIND: usize = 100;
/// A line that goes to a whole room is shown for this many of those in it.
const MOST_LISTENERS: usize = 2;

/// Each server's runs of one event.
struct Moment<'a> {
    event: &'a Event,
    outputs: Vec<Vec<Output>>,
    names: &'a HashMap<u64, String>,
    masks: &'a Masks,
    seconds: u32,
}

pub fn input_of(action: &Action) -> String {
    match action {
        Action::Input(line) => shortened(&text_of(line)),
        Action::Login(login) if login.is_new => format!("create {}", text_of(&login.name)),
        Action::Login(login) => format!("connect {}", text_of(&login.name)).trim_end().into(),
        _ => kind_of(action).into(),
    }
}

pub fn name_of(event: &Event) -> Option<String> {
    match &event.action {
        Action::Login(login) if login.name.is_empty() => {
            Some(login.player.map_or("the wizard".into(), |id| format!("#{id}")))
        }
        Action::Login(login) => Some(text_of(&login.name)),
        Action::Open => Some(format!("connection {}", event.connection)),
        _ => None,
    }
}

impl Moment<'_> {
    /// Evaluated code can print anything, so its noise says nothing of other code's.
    fn scope(&self) -> Scope {
        match (kind_of(&self.event.action), &self.event.action) {
            (kind, Action::Input(line)) if kind == EVAL => Scope::of(line),
            (kind, _) => Scope::of(kind),
        }
    }

    fn name(&self, connection: u64) -> &str {
        self.names.get(&connection).map_or("a closed connection", String::as_str)
    }

    /// Whoever typed comes first.
    fn connections(&self) -> Vec<u64> {
        let all: BTreeSet<_> =
            self.outputs.iter().flatten().flat_map(|run| &run.lines).map(|line| line.connection).collect();
        let mut all = Vec::from_iter(all);
        all.sort_by_key(|&connection| connection != self.event.connection);
        all
    }

    fn lines(run: &Output, connection: u64) -> &[transcript::Line] {
        let start = run.lines.partition_point(|line| line.connection < connection);
        &run.lines[start..run.lines.partition_point(|line| line.connection <= connection)]
    }

    fn texts(run: &Output, connection: u64) -> Vec<&str> {
        Self::lines(run, connection).iter().map(|line| &*line.text).collect()
    }

    fn are_same<'a>(mut runs: impl Iterator<Item = &'a Output>, connection: u64) -> bool {
        let first = runs.next().map(|run| Self::texts(run, connection));
        runs.all(|run| Some(Self::texts(run, connection)) == first)
    }

    fn consensus(&self, server: usize, connection: u64) -> Consensus {
        let sample = |line: &transcript::Line| Sample {
            line: self.masks.apply(&line.text, self.seconds),
            is_uncertain: line.is_uncertain,
        };
        Consensus::of(
            self.outputs[server].iter().map(|run| Self::lines(run, connection).iter().map(sample).collect()),
        )
    }

    fn teach(&self, noise: &mut Noise) {
        for connection in self.connections() {
            for (server, runs) in self.outputs.iter().enumerate() {
                for line in
                    runs.iter().flat_map(|run| Self::lines(run, connection)).filter(|it| it.is_uncertain)
                {
                    noise.overhear(server, &self.masks.apply(&line.text, self.seconds));
                }
                if !Self::are_same(runs.iter(), connection) {
                    noise.learn(self.scope(), &self.consensus(server, connection));
                }
            }
        }
    }

    fn has_noise(&self) -> bool {
        self.connections()
            .into_iter()
            .any(|connection| !Self::are_same(self.outputs.iter().flatten(), connection))
    }

    /// Each with the other server and the connection.
    fn disagreements(&self, noise: &Noise) -> Vec<(usize, u64, Disagreement)> {
        let mut found = Vec::new();
        for connection in self.connections() {
            if !Self::are_same(self.outputs.iter().flatten(), connection) {
                let ours = self.consensus(0, connection);
                for server in 1..self.outputs.len() {
                    let disagreement =
                        noise.compare(self.scope(), &ours, server, &self.consensus(server, connection));
                    let disagreement = disagreement.filter(|Disagreement { ours, theirs, has_noise }| {
                        !self.masks.are_rewrapped([ours, theirs], *has_noise, self.seconds)
                    });
                    found.extend(disagreement.map(|disagreement| (server, connection, disagreement)));
                }
            }
        }
        found
    }

    fn addressed(&self, connection: u64, text: &str) -> String {
        if connection == self.event.connection {
            text.into()
        } else {
            format!("[to {}] {text}", self.name(connection))
        }
    }

    fn describe(&self, disagreements: &[(usize, u64, Disagreement)], setting: &Setting) -> Difference {
        let mut shown = vec![self.event.connection];
        for (_, connection, _) in disagreements {
            if !shown.contains(connection) && shown.len() <= MOST_LISTENERS {
                shown.push(*connection);
            }
        }
        let mut output = Vec::new();
        let mut diffs = Vec::new();
        for (server, contender) in setting.contenders.iter().enumerate() {
            let run = &self.outputs[server][0];
            let lines = shown
                .iter()
                .flat_map(|&to| Self::texts(run, to).into_iter().map(move |text| self.addressed(to, text)));
            output.push((contender.name.clone(), abridge_lines(lines)));
            let own = disagreements.iter().filter(|(other, ..)| *other == server).take(MOST_LISTENERS + 1);
            let lines: Vec<DiffLine> = own
                .flat_map(|(_, to, disagreement)| {
                    let [ours, theirs] = [&self.outputs[0][0], run].map(|run| Self::texts(run, *to));
                    let lines = abridge(diff(disagreement, &ours, &theirs, |line| {
                        self.masks.apply(line, self.seconds)
                    }));
                    lines.into_iter().map(|line| line.map(|text| self.addressed(*to, text)))
                })
                .collect();
            if !lines.is_empty() {
                diffs.push((contender.name.clone(), lines));
            }
        }
        Difference {
            line: self.event.line,
            player: self.name(self.event.connection).into(),
            input: input_of(&self.event.action),
            count: 0,
            output: ByServer(output),
            diff: ByServer(diffs),
            known: Vec::new(),
            after_drift: false,
        }
    }
}

/// Visits each event whose output is not the very same in all runs, or may be the world's own. Counts the rest.
fn visit(
    setting: &Setting,
    rounds: &Rounds,
    masks: &Masks,
    mut see: impl FnMut(Moment),
) -> anyhow::Result<Coverage> {
    let open = |runs: &Vec<Run>| runs.iter().map(|run| transcript::Reader::open(&run.transcript())).collect();
    let mut readers: Vec<Vec<transcript::Reader>> = rounds.runs.iter().map(open).collect::<Result<_, _>>()?;
    let mut names = HashMap::default();
    let mut coverage = Coverage::default();
    for event in setting.survey.read()? {
        let event = event?;
        interrupt::check()?;
        let next =
            |readers: &mut Vec<transcript::Reader>| readers.iter_mut().map(|it| it.next_output()).collect();
        let outputs: Vec<Option<Vec<Output>>> = readers.iter_mut().map(next).collect::<Result<_, _>>()?;
        // A server has stopped.
        let Some(mut outputs) = outputs.into_iter().collect::<Option<Vec<_>>>() else { break };
        names.extend(name_of(&event).map(|name| (event.connection, name)));
        coverage.events += 1;
        // A crash is no noise, even if it comes in only one run.
        let has_stopped = |run: &Output| run.lines.first().is_some_and(|line| line.text == STOPPED);
        for runs in outputs.iter_mut().filter(|runs| runs.iter().any(has_stopped)) {
            runs.retain(has_stopped);
        }
        if outputs.iter().flatten().any(|run| run.is_unsettled) {
            coverage.unsettled += 1;
            outputs.iter_mut().flatten().for_each(|run| run.lines.retain(|line| !line.is_late));
        }
        let is_uncertain = outputs[0][0].lines.iter().any(|line| line.is_uncertain);
        if is_uncertain || outputs.iter().flatten().any(|run| run.lines != outputs[0][0].lines) {
            let seconds = outputs.iter().flatten().map(|run| run.age.as_secs() as u32).max().unwrap_or(0);
            see(Moment { event: &event, outputs, names: &names, masks, seconds });
        }
        if event.action == Action::Close {
            names.remove(&event.connection);
        }
    }
    Ok(coverage)
}

/// Without their numbers, and without what both sides have, such as the player's name.
fn changed_words(Disagreement { ours, theirs, .. }: &Disagreement) -> Vec<String> {
    let words = |lines: &[String]| lines.iter().flat_map(|it| it.split_whitespace().map(skeleton)).collect();
    let [ours, theirs]: [BTreeSet<String>; 2] = [words(ours), words(theirs)];
    ours.symmetric_difference(&theirs).cloned().collect()
}

#[derive(Default)]
pub struct Findings {
    pub differences: Vec<Difference>,
    pub differing: u64,
    pub noisy: u64,
    pub coverage: Coverage,
}

#[derive(Default)]
pub struct Coverage {
    /// Those before any server stopped.
    pub events: u64,
    /// Those of which only the first output is compared.
    pub unsettled: u64,
}

/// Commands after the line `drift` that differ alike are listed once.
pub fn compare(
    setting: &Setting,
    rounds: &Rounds,
    masks: &Masks,
    drift: Option<u64>,
) -> anyhow::Result<Findings> {
    let mut noise = Noise::default();
    visit(setting, rounds, masks, |moment| moment.teach(&mut noise))?;
    let mut findings = Findings::default();
    let mut listed = HashMap::<u64, usize>::default();
    let mut of_kind = HashMap::<&str, usize>::default();
    findings.coverage = visit(setting, rounds, masks, |moment| {
        let disagreements = moment.disagreements(&noise);
        let Some((server, _, first)) = disagreements.first() else {
            findings.noisy += u64::from(moment.has_noise());
            return;
        };
        findings.differing += 1;
        let kind = kind_of(&moment.event.action);
        let siblings = of_kind.entry(setting.survey.kinds.row_for(&kind)).or_default();
        let after_drift = drift.is_some_and(|line| moment.event.line > line);
        let is_own = (!after_drift || kind == EVAL) && *siblings < MOST_OF_A_KIND;
        let input = is_own.then(|| input_of(&moment.event.action));
        let shape = changed_words(first);
        let is_cause = drift == Some(moment.event.line);
        let key = listed.hasher().hash_one((&kind, input, shape, server, after_drift, is_cause));
        if !listed.contains_key(&key) && listed.len() < MOST_DIFFERENCES {
            listed.insert(key, findings.differences.len());
            findings.differences.push(Difference { after_drift, ..moment.describe(&disagreements, setting) });
            *siblings += 1;
        }
        if let Some(&at) = listed.get(&key) {
            findings.differences[at].count += 1;
        }
    })?;
    Ok(findings)
}
