//! Whether the servers gave the right answers, or at least the same ones.

use anyhow::anyhow;
use serde::Serialize;

use crate::load::reply::shown;

/// What one server made of a workload or a command.
#[derive(Default)]
pub struct Attempt {
    /// The cold run comes first.
    pub milliseconds: Vec<f64>,
    /// A workload's answer in each run, or the lines that a command printed the first time.
    pub output: Vec<String>,
}

/// For each server. Those found wrong are changed into errors, so that their times are not used.
type Attempts = [anyhow::Result<Attempt>];

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Each server's answers were checked against `@expect`.
    Expected,
    Agreed,
    Disagreed,
    /// Only one server ran it.
    Unchecked,
    /// No server ran it, in a core that it may not have been written for.
    Unsuited,
    /// No server ran it, though they should have.
    Failed,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub verdict: Verdict,
    pub note: Option<String>,
}

impl Finding {
    pub fn plain(verdict: Verdict) -> Finding {
        Finding { verdict, note: None }
    }

    fn noting(verdict: Verdict, note: impl Into<String>) -> Finding {
        Finding { verdict, note: Some(note.into()) }
    }
}

fn show(text: &str) -> String {
    shown(text.as_bytes())
}

/// Gives whether there was any objection.
fn reject(attempts: &mut Attempts, objection: impl Fn(&[String]) -> Option<String>) -> bool {
    let mut has_objected = false;
    for attempt in attempts {
        if let Some(objection) = attempt.as_ref().ok().and_then(|it| objection(&it.output)) {
            *attempt = Err(anyhow!(objection));
            has_objected = true;
        }
    }
    has_objected
}

/// Holds the servers to the first that ran. `objection` is given its name and output, then another's output.
fn compare(
    attempts: &mut Attempts,
    names: &[String],
    may_be_foreign: bool,
    objection: impl Fn(&str, &[String], &[String]) -> Option<String>,
) -> Finding {
    let ran = attempts.iter().zip(names).filter_map(|(attempt, name)| Some((name, attempt.as_ref().ok()?)));
    let count = ran.clone().count();
    let Some((name, first)) = ran.map(|(name, attempt)| (name, attempt.output.clone())).next() else {
        return if may_be_foreign {
            Finding::noting(
                Verdict::Unsuited,
                "No server can run this in this core, which is no disagreement.",
            )
        } else {
            Finding::plain(Verdict::Failed)
        };
    };
    if reject(attempts, |output| objection(name, &first, output)) || attempts[0].is_err() {
        Finding::noting(Verdict::Disagreed, "The servers disagree.")
    } else if count == 1 {
        Finding::noting(Verdict::Unchecked, format!("Only {name} ran this, so its answer is unchecked."))
    } else {
        Finding::plain(Verdict::Agreed)
    }
}

/// A core in which no server gives the expected answer is taken to be foreign, if it may be.
pub fn on_answers(
    attempts: &mut Attempts,
    names: &[String],
    expected: Option<&str>,
    may_be_foreign: bool,
) -> Finding {
    let is_given =
        |expected: &str| attempts.iter().flatten().any(|it| it.output.iter().all(|it| it == expected));
    if let Some(expected) = expected.filter(|expected| !may_be_foreign || is_given(expected)) {
        reject(attempts, |answers| {
            let wrong = answers.iter().find(|answer| *answer != expected)?;
            Some(format!("it answered {}, not {}", show(wrong), show(expected)))
        });
        return Finding::plain(if attempts.iter().any(Result::is_ok) {
            Verdict::Expected
        } else {
            Verdict::Failed
        });
    }
    let finding = compare(attempts, names, may_be_foreign, |name, first, answers| {
        let (right, wrong) = first.iter().zip(answers).find(|(a, b)| a != b)?;
        let hint = if first.iter().all(|it| it == right) { "" } else { ", and differently in each run" };
        Some(format!("it answered {}, but {name} answered {}{hint}", show(wrong), show(right)))
    });
    match (finding.verdict, attempts.iter().flatten().next()) {
        (Verdict::Agreed, Some(first)) => {
            let aside = expected.map(|it| format!("; the @expect of {} is for another core", show(it)));
            let answer = show(&first.output[0]);
            Finding::noting(
                Verdict::Agreed,
                format!("The servers agree on {answer}{}.", aside.unwrap_or_default()),
            )
        }
        _ => finding,
    }
}

/// Times and sizes differ from server to server, so a difference within a line is shown but allowed.
pub fn on_printing(attempts: &mut Attempts, names: &[String], may_be_foreign: bool) -> Finding {
    let difference = |first: &[String], lines: &[String]| {
        let at = (0..first.len().max(lines.len())).find(|&at| first.get(at) != lines.get(at))?;
        Some(
            [first, lines]
                .map(|it| it.get(at).map_or("nothing".into(), |line| format!("\"{}\"", show(line)))),
        )
    };
    let finding = compare(attempts, names, may_be_foreign, |name, first, lines| {
        let [right, wrong] = difference(first, lines).filter(|_| first.len() != lines.len())?;
        Some(format!(
            "it printed {} lines to {name}'s {}, with {wrong} for {right}",
            lines.len(),
            first.len()
        ))
    });
    let (Verdict::Agreed, Ok(first)) = (finding.verdict, &attempts[0]) else { return finding };
    let note = attempts.iter().zip(names).find_map(|(attempt, name)| {
        let [ours, theirs] = difference(&first.output, &attempt.as_ref().ok()?.output)?;
        Some(format!("{name} printed {theirs} for {ours}."))
    });
    Finding { note, ..finding }
}

#[cfg(test)]
mod tests {
    use super::Verdict::*;
    use super::*;

    /// Each server's output is a text's characters, and `!` is an error.
    fn attempts(outputs: [&str; 2]) -> [anyhow::Result<Attempt>; 2] {
        outputs.map(|output| match output {
            "!" => Err(anyhow!("no")),
            _ => Ok(Attempt { output: output.chars().map(String::from).collect(), ..Attempt::default() }),
        })
    }

    #[test]
    fn answers_are_held_to_the_expectation_or_else_to_each_other() {
        for (outputs, expected, may_be_foreign, verdict, timed) in [
            (["11", "12"], Some("1"), false, Expected, [true, false]),
            (["22", "22"], Some("1"), false, Failed, [false, false]),
            (["22", "22"], Some("1"), true, Agreed, [true, true]),
            (["22", "11"], Some("1"), true, Expected, [false, true]),
            (["22", "33"], Some("1"), true, Disagreed, [true, false]),
            (["!", "33"], Some("1"), true, Disagreed, [false, true]),
            (["!", "!"], Some("1"), true, Unsuited, [false, false]),
            (["!", "!"], None, false, Failed, [false, false]),
            (["12", "12"], None, false, Agreed, [true, true]),
            (["12", "13"], None, false, Disagreed, [true, false]),
            (["12", "!"], None, false, Unchecked, [true, false]),
        ] {
            let mut attempts = attempts(outputs);
            let finding = on_answers(&mut attempts, &["a".into(), "b".into()], expected, may_be_foreign);
            assert_eq!((finding.verdict, attempts.map(|it| it.is_ok())), (verdict, timed), "{outputs:?}");
        }
    }

    #[test]
    fn commands_must_print_as_many_lines() {
        let judge = |outputs| on_printing(&mut attempts(outputs), &["a".into(), "b".into()], false);
        assert_eq!(judge(["xy", "x"]).verdict, Disagreed);
        assert_eq!(judge(["xy", "xy"]).note, None);
        assert_eq!(judge(["xy", "xz"]).note.unwrap(), "b printed \"z\" for \"y\".");
    }
}
