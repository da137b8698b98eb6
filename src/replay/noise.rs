//! Decides whether two servers printed the same, but for noise.
//!
//! Noise is whatever differs between runs of one server. By chance, all the runs of a server may agree on a line that
//! is random, so what is learned from each command is applied to all the commands of its kind. Servers differ only
//! where each has a line in every run that nothing from the other fits, or agree on their lines and not on the order.

use std::hash::{BuildHasher, Hash};

use foldhash::{HashMap, HashSet};

use super::masks::Masked;
use super::patterns::{Consensus, Pairing, Pattern, Variation, skeleton_of, variation};

/// Bounds the memory. Beyond it, each command still has its own runs to go by.
const MOST_LESSONS: usize = 50_000;

/// The commands or places to which a lesson applies.
#[derive(Clone, Copy, Hash, PartialEq, Eq)]
pub struct Scope(u64);

impl Scope {
    /// For what the world's own tasks print, which may turn up anywhere.
    const EVERYWHERE: Scope = Scope(0);

    pub fn of(name: impl Hash) -> Scope {
        Scope(foldhash::quality::FixedState::default().hash_one(name))
    }

    fn key(self, line: &Masked) -> u64 {
        Scope::of((self, skeleton_of(line))).0
    }
}

#[derive(Default)]
struct Lesson {
    variation: Vec<Variation>,
    is_optional: bool,
}

#[derive(Default)]
pub struct Noise {
    /// By scope and skeleton.
    lessons: HashMap<u64, Lesson>,
    shuffled: HashSet<Scope>,
    /// The skeletons of each server's lines that came while the world's own tasks ran.
    overheard: HashSet<(usize, u64)>,
}

/// The lines that only one side has. Both are empty if it is the order that differs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Disagreement {
    pub ours: Vec<String>,
    pub theirs: Vec<String>,
    /// Some of those lines have words that vary.
    pub has_noise: bool,
}

impl Noise {
    pub fn learn(&mut self, scope: Scope, consensus: &Consensus) {
        if consensus.is_shuffled && self.shuffled.len() < MOST_LESSONS {
            self.shuffled.insert(scope);
        }
        for pattern in consensus.patterns.iter().filter(|pattern| pattern.is_optional || pattern.varies()) {
            let scope = if pattern.is_optional && pattern.is_uncertain { Scope::EVERYWHERE } else { scope };
            for (index, sample) in pattern.samples.iter().enumerate() {
                let key = scope.key(sample);
                if self.lessons.len() >= MOST_LESSONS && !self.lessons.contains_key(&key) {
                    continue;
                }
                let lesson = self.lessons.entry(key).or_default();
                let found =
                    if index == 0 { pattern.variation.clone() } else { variation(sample, pattern.line()) };
                lesson.variation.resize(found.len(), Variation::Fixed);
                lesson.variation.iter_mut().zip(found).for_each(|(word, other)| *word = other.max(*word));
                lesson.is_optional |= pattern.is_optional;
            }
        }
    }

    pub fn overhear(&mut self, server: usize, line: &Masked) {
        if self.overheard.len() < MOST_LESSONS {
            self.overheard.insert((server, Scope::EVERYWHERE.key(line)));
        }
    }

    /// A line that may be from one of the world's tasks is optional if `other` has had such a line at any time.
    fn apply(&self, scope: Scope, consensus: &Consensus, other: usize) -> Vec<Pattern> {
        let mut patterns = consensus.patterns.clone();
        for pattern in &mut patterns {
            if let Some(lesson) = self.lessons.get(&scope.key(pattern.line())) {
                pattern.loosen(&lesson.variation);
                pattern.is_optional |= lesson.is_optional;
            }
            if pattern.is_uncertain {
                let key = Scope::EVERYWHERE.key(pattern.line());
                pattern.is_optional |= self.lessons.contains_key(&key)
                    || self.overheard.contains(&(other, key))
                    || self.overheard.len() == MOST_LESSONS;
            }
        }
        patterns
    }

    /// We are server 0.
    pub fn compare(
        &self,
        scope: Scope,
        ours: &Consensus,
        server: usize,
        theirs: &Consensus,
    ) -> Option<Disagreement> {
        let may_shuffle = ours.is_shuffled || theirs.is_shuffled || self.shuffled.contains(&scope);
        let ours = self.apply(scope, ours, server);
        let theirs = self.apply(scope, theirs, 0);
        let mut pairing = Pairing::new(strictest_first(&ours), strictest_first(&theirs));
        pairing.by_key(|at| &ours[at].line().text, |at| &theirs[at].line().text);
        let is_steady = |pattern: &Pattern| {
            !(pattern.varies() || pattern.is_optional || pattern.is_uncertain || pattern.line().has_span)
        };
        let mut steady: Vec<_> = pairing
            .pairs
            .iter()
            .filter(|&&(left, right)| is_steady(&ours[left]) && is_steady(&theirs[right]))
            .collect();
        steady.sort();
        let is_reordered = !may_shuffle && !steady.is_sorted_by_key(|&&(_, right)| right);
        let fit = |left: usize, right: usize| {
            admits(&ours[left], &theirs[right]) || admits(&theirs[right], &ours[left])
        };
        // Otherwise two lines that vary freely could each take a steady line from the other side.
        pairing.by_test(|left, right| ours[left].varies() && theirs[right].varies() && fit(left, right));
        pairing.by_test(fit);

        let our_own = required(&ours, &pairing.left);
        let their_own = required(&theirs, &pairing.right);
        if our_own.is_empty() && their_own.is_empty() {
            return is_reordered.then(Disagreement::default);
        }
        let has_noise = our_own.iter().chain(&their_own).any(|pattern| pattern.varies());
        let texts =
            |patterns: Vec<&Pattern>| patterns.iter().map(|pattern| pattern.line().text.clone()).collect();
        Some(Disagreement { ours: texts(our_own), theirs: texts(their_own), has_noise })
    }
}

/// That one server picks a line at random does not explain why the other always has one that it never picks.
fn admits(pattern: &Pattern, other: &Pattern) -> bool {
    if pattern.is_wild() && !other.varies() && !other.is_optional {
        return pattern.samples.iter().any(|sample| skeleton_of(sample) == skeleton_of(other.line()));
    }
    other.samples.iter().any(|line| pattern.admits(line))
}

/// So that a line that fits anything does not take the partner of one that does not.
fn strictest_first(patterns: &[Pattern]) -> impl Iterator<Item = usize> + use<> {
    let mut order: Vec<usize> = (0..patterns.len()).collect();
    order.sort_by_cached_key(|&at| {
        (
            patterns[at].is_optional,
            patterns[at].variation.iter().filter(|&&word| word == Variation::Any).count(),
        )
    });
    order.into_iter()
}

fn required<'a>(patterns: &'a [Pattern], unpaired: &[usize]) -> Vec<&'a Pattern> {
    let mut unpaired = unpaired.to_vec();
    unpaired.sort_unstable();
    unpaired.into_iter().map(|at| &patterns[at]).filter(|pattern| !pattern.is_optional).collect()
}

#[cfg(test)]
mod tests {
    use super::super::masks::Masks;
    use super::super::patterns::Sample;
    use super::*;

    /// Each run is its lines with `|` between. One that starts with `?` is uncertain.
    fn consensus(runs: &[&str]) -> Consensus {
        let sample = |line: &str| Sample {
            line: Masks::new(Vec::new(), 1_800_000_000..=1_800_000_009)
                .apply(line.trim_start_matches('?'), 0),
            is_uncertain: line.starts_with('?'),
        };
        Consensus::of(runs.iter().map(|run| run.split_terminator('|').map(sample).collect()))
    }

    fn differ(noise: &Noise, ours: &[&str], theirs: &[&str]) -> bool {
        let [ours, theirs] = [ours, theirs].map(consensus);
        let differ = noise.compare(Scope::of("roll"), &ours, 1, &theirs).is_some();
        assert_eq!(noise.compare(Scope::of("roll"), &theirs, 1, &ours).is_some(), differ);
        differ
    }

    #[test]
    fn what_varies_between_runs_of_one_server_is_no_difference() {
        for (ours, theirs) in [
            (["task 12 is  queued", "task 7 is queued"], ["task 99 is queued", "task 99 is queued"]),
            (["It rains.", "The sun is out."], ["Snow!", "Hail!"]),
            (["a|A cat mews.|b", "a|b"], ["a|b", "a|b"]),
            (["a|A cat mews.|b", "a|b"], ["a|A cat mews.|b", "a|A cat mews.|b"]),
            (["a|b", "b|a"], ["b|a", "b|a"]),
            (["salt: aB3/x ok", "salt: 9zz.Q ok"], ["salt: Pq ok", "salt: Pq ok"]),
            (["It rains.", "Snow!"], ["Snow!", "Snow!"]),
        ] {
            assert!(!differ(&Noise::default(), &ours, &theirs), "{ours:?} {theirs:?}");
        }
    }

    #[test]
    fn a_steady_difference_shows_through_noise() {
        for (ours, theirs) in [
            (["=> -1", "=> -1"], ["=> 2", "=> 2"]),
            (["a  b", "a  b"], ["a b", "a b"]),
            (["a|a", "a|a"], ["a", "a"]),
            (["a|b", "a|b"], ["b|a", "b|a"]),
            (["task 12 won 5", "task 7 won 5"], ["task 3 won 6", "task 4 won 6"]),
            (["=> 12", "=> 7"], ["=> E_TYPE", "=> E_TYPE"]),
            (["It rains.|gold 5", "Fog.|gold 5"], ["Snow!|gold 6", "Hail.|gold 6"]),
            (["It rains.", "The sun is out."], ["Type mismatch", "Type mismatch"]),
            (["a|?Late.", "a|?Late."], ["a", "a"]),
            (["at 1800000000|b", "at 1800000000|b"], ["b|at 1800000001", "b|at 1800000001"]),
            (["?yes", "?yes"], ["?no", "?no"]),
            (["", ""], ["Tick.", "?Tick."]),
        ] {
            assert!(differ(&Noise::default(), &ours, &theirs), "{ours:?} {theirs:?}");
        }
    }

    #[test]
    fn a_timers_line_may_come_at_another_moment_on_the_other_server() {
        let mut noise = Noise::default();
        let tick = consensus(&["?Tick 7."]).patterns.remove(0);
        (0..2).for_each(|server| noise.overhear(server, tick.line()));
        assert!(!differ(&noise, &["a|?Tick 1.", "a|?Tick 1."], &["a", "a"]));
        assert!(differ(&noise, &["a|Tick 1.", "a|Tick 1."], &["a", "a"]));
    }

    #[test]
    fn a_lesson_applies_to_its_own_word_and_scope() {
        let mut noise = Noise::default();
        noise.learn(Scope::of("toss"), &consensus(&["You roll 1 of 6.", "You roll 2 of 6."]));
        assert!(differ(&noise, &["You roll 3 of 6."], &["You roll 4 of 6."]));
        noise.learn(Scope::of("roll"), &consensus(&["You roll 1 of 6.", "You roll 2 of 6."]));
        assert!(!differ(&noise, &["You roll 3 of 6."], &["You roll 4 of 6."]));
        assert!(differ(&noise, &["You roll 3 of 6."], &["You roll 3 of 8."]));
    }
}
