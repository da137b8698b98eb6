//! Compares the worlds that the servers ended with.

use std::collections::BTreeSet;

use super::diffs::{abridge, diff};
use super::masks::Masks;
use super::noise::{Noise, Scope};
use super::patterns::{Consensus, Sample};
use super::places::{Changes, Part, Place};
use super::report::{ByServer, DiffLine};
use super::runs::{Rounds, Setting};

/// A place's lines in each run of each server.
type Held<'a> = [Vec<&'a [String]>];

/// Judges what places hold, knowing what varied between each server's runs.
pub struct Judge<'a> {
    setting: &'a Setting<'a>,
    masks: Masks,
    seconds: u32,
    noise: Noise,
}

pub struct Comparison<'a> {
    pub judge: Judge<'a>,
    pub changed: u64,
    pub differing: Vec<(Place, ByServer<Vec<DiffLine>>)>,
}

impl Judge<'_> {
    /// A property that is noise on one object is so on all.
    fn scope(place: &Place) -> Scope {
        match place.part {
            Part::Value(_) => Scope::of(&place.part),
            _ => Scope::of((place.object, &place.part)),
        }
    }

    fn consensus(&self, runs: &[&[String]]) -> Consensus {
        let sample =
            |line: &String| Sample { line: self.masks.apply(line, self.seconds), is_uncertain: false };
        Consensus::of(runs.iter().map(|lines| lines.iter().map(sample).collect()))
    }

    /// Gives a diff for each server that disagrees with the first.
    pub fn judge(&self, place: &Place, held: &Held) -> Option<ByServer<Vec<DiffLine>>> {
        if held.iter().flatten().all(|lines| *lines == held[0][0]) {
            return None;
        }
        let ours = self.consensus(&held[0]);
        let mut diffs = Vec::new();
        for (server, (runs, contender)) in held.iter().zip(self.setting.contenders).enumerate().skip(1) {
            if let Some(disagreement) =
                self.noise.compare(Self::scope(place), &ours, server, &self.consensus(runs))
            {
                let [ours, theirs] =
                    [held[0][0], runs[0]].map(|lines| lines.iter().map(String::as_str).collect::<Vec<_>>());
                let lines = diff(&disagreement, &ours, &theirs, |line| self.masks.apply(line, self.seconds));
                diffs.push((contender.name.clone(), abridge(lines)));
            }
        }
        (!diffs.is_empty()).then_some(ByServer(diffs))
    }
}

/// The error says why they cannot be compared.
pub fn compare<'a>(setting: &'a Setting, rounds: &Rounds, masks: Masks) -> Result<Comparison<'a>, String> {
    let changes: Vec<Vec<&Changes>> = (rounds.runs.iter())
        .map(|runs| runs.iter().map(|run| run.changes.as_ref()).collect())
        .collect::<Result<_, _>>()
        .map_err(String::clone)?;
    let places: BTreeSet<&Place> = changes.iter().flatten().flat_map(|changes| changes.keys()).collect();
    let with_held = |place: &Place, see: &mut dyn FnMut(&Held)| {
        let unchanged = setting.start.lines(place);
        let held = changes
            .iter()
            .map(|runs| runs.iter().map(|run| &run.get(place).unwrap_or(&unchanged)[..]).collect());
        see(&held.collect::<Vec<_>>())
    };
    let seconds = rounds.longest().length.as_secs() as u32;
    let mut judge = Judge { setting, masks, seconds, noise: Noise::default() };
    for place in &places {
        with_held(place, &mut |held| {
            for runs in held.iter().filter(|runs| runs.iter().any(|lines| *lines != runs[0])) {
                judge.noise.learn(Judge::scope(place), &judge.consensus(runs));
            }
        });
    }
    let mut differing = Vec::new();
    for &place in &places {
        with_held(place, &mut |held| {
            differing.extend(judge.judge(place, held).map(|diff| (place.clone(), diff)))
        });
    }
    Ok(Comparison { judge, changed: places.len() as u64, differing })
}
