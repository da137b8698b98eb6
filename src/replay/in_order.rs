//! The usual replay: each command in turn on each server, as often as it takes to tell noise from differences.

use std::time::Duration;

use stampede_profile::grouped;

use super::known::{Labeller, known_for_place};
use super::masks::Masks;
use super::outputs::{self, Findings};
use super::pace::unix_time;
use super::report::{self, ByServer, FORMAT_VERSION, Report, Worlds};
use super::runs::{Rounds, Setting, read_dump};
use super::worlds::{self, Comparison};
use super::{drift, speed};
use crate::check::DialectScanner;
use crate::rig::{interrupt, machine};

const LEAST_RUNS: u32 = 2;
/// A coin comes down one way in two runs, and the other way in two more, once in eight. In five runs each it is once in
/// five hundred. So while differences remain there are more runs: this many, if one takes no longer than this.
const CONFIRMING_RUNS: [(Duration, u32); 2] = [(Duration::from_secs(120), 5), (Duration::MAX, 3)];
/// With fewer events than this, most verbs run only a few times.
const SHORT_RECORDING: u64 = 2000;
const MOST_PLACES: usize = 200;

/// `runs` is how often each server plays, if the operator has said.
pub fn replay(
    setting: &Setting,
    runs: Option<u32>,
    [recording, database]: [String; 2],
) -> anyhow::Result<Report> {
    let began = unix_time().as_secs();
    let mut rounds = Rounds::before_line(u64::MAX, setting);
    (0..runs.unwrap_or(LEAST_RUNS)).try_for_each(|_| rounds.add(setting, "Run"))?;
    let versions: Vec<_> = rounds.runs.iter().map(|runs| runs[0].traits.version.clone()).collect();
    // The search for a drift is still to come.
    let masks =
        Masks::new(versions, began..=unix_time().as_secs() + 2 * (unix_time().as_secs() - began) + 3600);
    let (mut findings, worlds) = loop {
        let findings = outputs::compare(setting, &rounds, &masks, None)?;
        let worlds = worlds::compare(setting, &rounds, masks.clone());
        let is_clean = findings.differing == 0 && !worlds.as_ref().is_ok_and(|it| !it.differing.is_empty());
        let is_worth_more =
            |&(longest, most): &(Duration, u32)| rounds.longest().length < longest && rounds.count() < most;
        if is_clean || runs.is_some() || !CONFIRMING_RUNS.iter().any(is_worth_more) {
            break (findings, worlds);
        }
        rounds.add(setting, "To rule out chance: run")?;
    };
    let first_difference = findings.differences.first().map(|first| first.line);
    let search = worlds.as_ref().map_or(Ok(None), |end| drift::find(setting, end, first_difference, &masks));
    interrupt::check()?;
    let failed_search =
        search.as_ref().err().map(|error| format!("The search for a first cause failed: {error:#}"));
    let drift = search.ok().flatten();
    if let Some(drift) = &drift {
        findings = outputs::compare(setting, &rounds, &masks, Some(drift::line_of(drift)))?;
    }

    let servers: Vec<_> = setting.contenders.iter().map(|contender| contender.name.clone()).collect();
    let (commands, total) = speed::kinds(&rounds, &servers);
    let mut report = Report {
        version: FORMAT_VERSION,
        machine: machine(),
        recording,
        database,
        servers,
        logins: setting.survey.logins,
        runs: rounds.count(),
        commands,
        compared_commands: total.count.min(findings.coverage.events),
        total,
        compiling_seconds: rounds.runs[0].iter().map(|run| run.compiling.as_secs_f64()).sum::<f64>()
            / f64::from(rounds.count()),
        notes: notes(setting, &rounds, &findings, worlds.as_ref().err()),
        differences: findings.differences,
        differing_commands: findings.differing,
        noisy_commands: findings.noisy,
        drift,
        worlds: worlds.ok().map(summary_of),
    };
    report.notes.extend(failed_search);
    if report.found_differences() {
        label(&mut report, setting, &rounds);
    }
    Ok(report)
}

fn summary_of(Comparison { changed, differing, .. }: Comparison) -> Worlds {
    let count = differing.len() as u64;
    let places = differing.into_iter().take(MOST_PLACES).map(|(place, diff)| report::Place {
        known: known_for_place(&place).into_iter().collect(),
        place: place.to_string(),
        diff,
    });
    Worlds { changed, differing: count, places: places.collect() }
}

fn label(report: &mut Report, setting: &Setting, rounds: &Rounds) {
    let world = read_dump(&rounds.runs[0][0].dump(), setting).ok();
    let servers = setting.contenders.iter().zip(&rounds.runs).map(|(it, runs)| (&*it.name, &runs[0].traits));
    let labeller =
        Labeller { servers: servers.collect(), world: world.as_ref(), scanner: DialectScanner::default() };
    for difference in &mut report.differences {
        difference.known = labeller.labels(&difference.input, &difference.diff);
        difference.after_drift &= difference.known.is_empty();
    }
    if let Some(report::Drift { command: Some(cause), places }) = &mut report.drift {
        let diffs = places.iter().flat_map(|place| place.diff.0.iter().cloned());
        cause.known = labeller.labels(&cause.input, &ByServer(diffs.collect()));
    }
    for place in
        report.worlds.iter_mut().flat_map(|worlds| &mut worlds.places).filter(|it| it.known.is_empty())
    {
        place.known = labeller.labels("", &place.diff);
    }
}

fn notes(setting: &Setting, rounds: &Rounds, findings: &Findings, no_worlds: Option<&String>) -> Vec<String> {
    let mut notes = Vec::new();
    let mut note = |applies: bool, text: String| notes.extend(applies.then_some(text));
    let ours = &rounds.runs[0][0];
    let departures = &ours.departures;
    let earlier = "A dump from just before the recording began would have them.";
    note(
        setting.survey.events < SHORT_RECORDING,
        "The recording is short, so its times are mostly those of verbs' first calls, when Stampede reads their code.".into(),
    );
    note(setting.survey.is_cut_off, "The recording's last line is cut off, and was left out.".into());
    note(
        !departures.made.is_empty(),
        format!(
            "The dump lacks these players, so they were created: {}. {earlier}",
            departures.made.join(", ")
        ),
    );
    note(
        !departures.shut_out.is_empty(),
        format!("These could not log in: {}.", departures.shut_out.join(", ")),
    );
    note(
        departures.untyped > 0,
        format!(
            "Lines not typed, since the connection had closed or could not log in: {}.",
            grouped(departures.untyped)
        ),
    );
    note(
        findings.coverage.unsettled > 0,
        format!(
            "Commands whose tasks may outlast --settle {}, so that only their first output is compared: {}.",
            setting.horizon,
            grouped(findings.coverage.unsettled)
        ),
    );
    for (contender, runs) in setting.contenders.iter().zip(&rounds.runs) {
        let name = &contender.name;
        if let Some((line, words)) = runs.iter().find_map(|run| run.departures.stopped.as_ref()) {
            note(
                true,
                format!(
                    "{name} stopped at line {line}, and the rest is not compared. Its last words: {words}"
                ),
            );
        }
        let dialect = runs[0].traits.dialect.name();
        note(
            runs[0].traits.dialect != ours.traits.dialect,
            format!(
                "{name} has the {dialect} dialect, and Stampede ran in the other. --dialect {dialect} matches it."
            ),
        );
    }
    notes.extend(no_worlds.map(|cause| format!("The worlds were not compared, because of {cause}")));
    if cfg!(debug_assertions) {
        notes.push("This is a debug build of Stampede, so its times mean little.".into());
    }
    notes
}
