//! Shows a disagreement as a diff in which noise is not marked.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use similar::{Algorithm, ChangeTag};

use super::masks::Masked;
use super::noise::Disagreement;
use super::report::DiffLine;

const CONTEXT_LINES: usize = 2;
const MOST_LINES: usize = 100;
const LONGEST_LINE: usize = 2000;
const DIFF_TIME: Duration = Duration::from_secs(1);

/// Both sides are the first run's lines.
pub fn diff(
    disagreement: &Disagreement,
    ours: &[&str],
    theirs: &[&str],
    mask: impl Fn(&str) -> Masked,
) -> Vec<DiffLine> {
    if *disagreement == Disagreement::default() {
        return plain_diff(ours, theirs);
    }
    let marked = |lines: &[&str], own: &[String]| {
        let mut counts = HashMap::<&str, usize>::default();
        own.iter().for_each(|line| *counts.entry(line).or_default() += 1);
        let mut take = |line: &str| {
            counts.get_mut(&*mask(line).text).filter(|count| **count > 0).map(|count| *count -= 1)
        };
        lines.iter().map(|&line| (line.to_string(), take(line).is_some())).collect::<Vec<_>>()
    };
    let mut theirs = marked(theirs, &disagreement.theirs).into_iter().peekable();
    let mut diff = Vec::new();
    for (line, is_own) in marked(ours, &disagreement.ours) {
        diff.extend(
            std::iter::from_fn(|| theirs.next_if(|&(_, is_own)| is_own))
                .map(|(line, _)| DiffLine::Theirs(line)),
        );
        if is_own {
            diff.push(DiffLine::Ours(line));
        } else {
            theirs.next();
            diff.push(DiffLine::Same(line));
        }
    }
    diff.extend(theirs.filter(|&(_, is_own)| is_own).map(|(line, _)| DiffLine::Theirs(line)));
    diff
}

fn plain_diff(ours: &[&str], theirs: &[&str]) -> Vec<DiffLine> {
    let edits = similar::capture_diff_slices_deadline(
        Algorithm::Myers,
        theirs,
        ours,
        Some(Instant::now() + DIFF_TIME),
    );
    let changes = edits.iter().flat_map(|edit| edit.iter_changes(theirs, ours));
    changes
        .map(|change| match change.tag() {
            ChangeTag::Equal => DiffLine::Same(change.value().into()),
            ChangeTag::Delete => DiffLine::Theirs(change.value().into()),
            ChangeTag::Insert => DiffLine::Ours(change.value().into()),
        })
        .collect()
}

/// Keeps a little around each change, and bounds the whole.
pub fn abridge(diff: Vec<DiffLine>) -> Vec<DiffLine> {
    let is_near_change = |at: usize| {
        let around = &diff[at.saturating_sub(CONTEXT_LINES)..diff.len().min(at + CONTEXT_LINES + 1)];
        around.iter().any(|line| !matches!(line, DiffLine::Same(_)))
    };
    let gap = DiffLine::Same("…".into());
    let mut kept = Vec::new();
    for (at, line) in diff.iter().enumerate() {
        if is_near_change(at) && kept.len() < MOST_LINES {
            kept.push(line.map(shortened));
        } else if kept.last() != Some(&gap) {
            kept.push(gap.clone());
        }
    }
    kept
}

pub fn abridge_lines(lines: impl Iterator<Item = String>) -> Vec<String> {
    let shown = |(at, line): (usize, String)| if at < MOST_LINES { shortened(&line) } else { "…".into() };
    lines.take(MOST_LINES + 1).enumerate().map(shown).collect()
}

pub fn shortened(line: &str) -> String {
    match line.char_indices().nth(LONGEST_LINE) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::masks::Masks;
    use super::*;

    fn shown(disagreement: &Disagreement, ours: &str, theirs: &str) -> String {
        let [ours, theirs] = [ours, theirs].map(|lines| lines.split(' ').collect::<Vec<_>>());
        let diff = diff(disagreement, &ours, &theirs, |line| Masks::new(Vec::new(), 0..=0).apply(line, 0));
        abridge(diff).iter().map(DiffLine::to_string).collect::<Vec<_>>().join("|")
    }

    #[test]
    fn only_the_disagreement_is_marked() {
        let disagreement =
            Disagreement { ours: vec!["new".into()], theirs: vec!["old".into()], has_noise: false };
        assert_eq!(shown(&disagreement, "a b c 17 new d", "a b c 99 old d"), "  …|  c|  17|- old|+ new|  d");
    }

    #[test]
    fn a_change_of_order_is_shown() {
        assert_eq!(shown(&Disagreement::default(), "b c a", "a b c"), "- a|  b|  c|+ a");
    }
}
