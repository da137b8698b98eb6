//! What several runs of one server have in common: its lines, with the words that vary marked.

use std::collections::VecDeque;
use std::hash::Hash;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use similar::{Algorithm, DiffTag};

use super::masks::{Masked, skeleton};

/// After this, a diff of words is right but may not be the shortest.
const DIFF_TIME: Duration = Duration::from_millis(100);
/// A line is tried against this many that are still unpaired, so that long outputs take linear time.
const SEARCH_WIDTH: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variation {
    Fixed,
    /// Its numbers vary.
    Numbers,
    /// It stands for any words, or none.
    Any,
}

/// One line as one run printed it.
#[derive(Clone, Debug)]
pub struct Sample {
    pub line: Masked,
    pub is_uncertain: bool,
}

#[derive(Clone, Debug)]
pub struct Pattern {
    /// The line in each run that had it.
    pub samples: Vec<Masked>,
    /// For each word of the first sample.
    pub variation: Vec<Variation>,
    /// Some run lacks it.
    pub is_optional: bool,
    /// In every run, one of the world's own tasks may have printed it.
    pub is_uncertain: bool,
}

impl Pattern {
    fn of(sample: Sample, is_optional: bool) -> Pattern {
        let variation = vec![Variation::Fixed; sample.line.words.len()];
        Pattern { samples: vec![sample.line], variation, is_optional, is_uncertain: sample.is_uncertain }
    }

    pub fn line(&self) -> &Masked {
        &self.samples[0]
    }

    pub fn varies(&self) -> bool {
        self.variation.iter().any(|&word| word != Variation::Fixed)
    }

    /// Most of it may be anything.
    pub fn is_wild(&self) -> bool {
        2 * self.variation.iter().filter(|&&word| word == Variation::Any).count() > self.variation.len()
    }

    pub fn loosen(&mut self, variation: &[Variation]) {
        self.variation.iter_mut().zip(variation).for_each(|(word, &other)| *word = other.max(*word));
    }

    pub fn admits(&self, line: &Masked) -> bool {
        if !self.varies() {
            return self.samples.iter().any(|sample| sample.text == line.text);
        }
        let own = &self.line().words;
        let fits = |at: usize, word: &str| match self.variation[at] {
            Variation::Fixed => own[at] == word,
            _ => skeleton(&own[at]) == skeleton(word),
        };
        // On a mismatch, the latest `Any` takes one more word.
        let mut retry = None;
        let mut at = 0;
        let mut next = 0;
        while next < line.words.len() {
            match (self.variation.get(at), &mut retry) {
                (Some(Variation::Any), _) => {
                    at += 1;
                    retry = Some((at, next));
                }
                (Some(_), _) if fits(at, &line.words[next]) => (at, next) = (at + 1, next + 1),
                (_, Some((after_any, taken))) => {
                    *taken += 1;
                    (at, next) = (*after_any, *taken);
                }
                (_, None) => return false,
            }
        }
        self.variation[at..].iter().all(|&word| word == Variation::Any)
    }
}

/// How each word of `line` must vary for it to become `other`.
pub fn variation(line: &Masked, other: &Masked) -> Vec<Variation> {
    let skeletons = |line: &Masked| line.words.iter().map(|word| skeleton(word)).collect::<Vec<_>>();
    let deadline = Some(Instant::now() + DIFF_TIME);
    let mut variation = vec![Variation::Fixed; line.words.len()];
    for change in
        similar::capture_diff_slices_deadline(Algorithm::Myers, &skeletons(line), &skeletons(other), deadline)
    {
        match change.as_tag_tuple() {
            (DiffTag::Equal, own, others) => {
                for (at, _) in
                    own.zip(others).filter(|&(at, other_at)| line.words[at] != other.words[other_at])
                {
                    variation[at] = variation[at].max(Variation::Numbers);
                }
            }
            (DiffTag::Insert, own, _) => {
                if let Some(neighbour) = variation.get_mut(own.start.saturating_sub(1)) {
                    *neighbour = Variation::Any;
                }
            }
            (_, own, _) => variation[own].fill(Variation::Any),
        }
    }
    variation
}

pub fn skeleton_of(line: &Masked) -> String {
    line.words.iter().map(|word| skeleton(word) + " ").collect()
}

fn are_alike(line: &Masked, other: &Masked) -> bool {
    let shared = line.words.iter().take(SEARCH_WIDTH).filter(|word| other.words.contains(word)).count();
    2 * shared >= line.words.len().max(other.words.len()).min(SEARCH_WIDTH)
}

/// Pairs off the items of two lists, by ever looser tests. It holds their indexes.
pub struct Pairing {
    pub pairs: Vec<(usize, usize)>,
    pub left: Vec<usize>,
    pub right: Vec<usize>,
}

impl Pairing {
    /// Those that come first are paired first.
    pub fn new(left: impl Iterator<Item = usize>, right: impl Iterator<Item = usize>) -> Pairing {
        Pairing { pairs: Vec::new(), left: left.collect(), right: right.collect() }
    }

    pub fn by_key<K: Hash + Eq>(&mut self, left_key: impl Fn(usize) -> K, right_key: impl Fn(usize) -> K) {
        let mut waiting = HashMap::<K, VecDeque<usize>>::default();
        for (place, &right) in self.right.iter().enumerate() {
            waiting.entry(right_key(right)).or_default().push_back(place);
        }
        let mut unpaired: Vec<_> = self.right.iter().copied().map(Some).collect();
        self.left.retain(|&left| {
            let place = waiting.get_mut(&left_key(left)).and_then(VecDeque::pop_front);
            self.pairs.extend(place.and_then(|place| unpaired[place].take()).map(|right| (left, right)));
            place.is_none()
        });
        self.right = unpaired.into_iter().flatten().collect();
    }

    pub fn by_test(&mut self, fit: impl Fn(usize, usize) -> bool) {
        let mut unpaired = VecDeque::from(std::mem::take(&mut self.right));
        self.left.retain(|&left| {
            let place = unpaired.iter().take(SEARCH_WIDTH).position(|&right| fit(left, right));
            self.pairs.extend(place.and_then(|place| unpaired.remove(place)).map(|right| (left, right)));
            place.is_none()
        });
        self.right = unpaired.into();
    }
}

pub struct Consensus {
    /// In the first run's order.
    pub patterns: Vec<Pattern>,
    /// The runs do not agree on the order of their lines.
    pub is_shuffled: bool,
}

impl Consensus {
    pub fn of(mut runs: impl Iterator<Item = Vec<Sample>>) -> Consensus {
        let patterns = runs.next().into_iter().flatten().map(|sample| Pattern::of(sample, false)).collect();
        let mut consensus = Consensus { patterns, is_shuffled: false };
        runs.for_each(|run| consensus.add(run));
        consensus
    }

    fn add(&mut self, run: Vec<Sample>) {
        let patterns = &mut self.patterns;
        let mut pairing = Pairing::new(0..patterns.len(), 0..run.len());
        pairing.by_key(|at| &patterns[at].line().text, |at| &run[at].line.text);
        self.is_shuffled |= !pairing.pairs.is_sorted_by_key(|&(_, at)| at);
        pairing.by_key(|at| skeleton_of(patterns[at].line()), |at| skeleton_of(&run[at].line));
        pairing.by_test(|left, right| are_alike(patterns[left].line(), &run[right].line));
        // A line in place of another is one of a set that the world picks from.
        if pairing.left.len() == pairing.right.len() {
            pairing.by_test(|left, right| !patterns[left].is_uncertain && !run[right].is_uncertain);
        }
        for &(left, right) in &pairing.pairs {
            let pattern = &mut patterns[left];
            let Sample { line, is_uncertain } = &run[right];
            pattern.is_uncertain &= is_uncertain;
            if pattern.samples.iter().all(|sample| sample.text != line.text) {
                pattern.loosen(&variation(pattern.line(), line));
                pattern.samples.push(line.clone());
            }
        }
        pairing.left.iter().for_each(|&left| patterns[left].is_optional = true);
        patterns.extend(pairing.right.iter().map(|&right| Pattern::of(run[right].clone(), true)));
    }
}
