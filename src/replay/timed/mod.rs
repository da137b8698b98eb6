//! A timed replay: plays a recording at its own pace, sped up or with its players multiplied, to find how many
//! players each server carries.

mod cast;
mod crowd;
mod link;
mod options;
mod page;
mod poller;
mod report;
mod script;
mod search;
mod tally;
mod text;
mod timetable;
mod trial;

use std::cmp::Reverse;
use std::process::ExitCode;

use anyhow::Context;
use stampede_profile::grouped;

use super::report::{ByServer, FORMAT_VERSION};
use crate::output::{self, Destination};
use crate::rig::{self, Contender, figure};
pub use options::TimedOptions;
use report::{Capacity, Kind, Report, Run, Times, Verdict};
use trial::Outcome;
pub use trial::Plan;

/// Every character of every copy is cloned before a run, so the search stays below this many.
const MAX_CLONES: u32 = 200_000;
const LEAST_IDLE_SHARE: f64 = 0.1;
const MAX_NAMED_PLAYERS: usize = 10;

/// `names` are those of the recording and the database.
pub fn run(
    plan: &Plan,
    contenders: &[Contender],
    names: [String; 2],
    json: &Option<Destination>,
    html: &Option<Destination>,
) -> anyhow::Result<ExitCode> {
    let seconds = figure(plan.length().as_secs_f64());
    eprintln!(
        "Each run plays {} lines for each copy, over {seconds} seconds.",
        grouped(plan.outline.lines())
    );

    let mut report = new_report(plan, names);
    for contender in contenders {
        let outcomes = try_out(plan, contender)?;
        add_server(&mut report, &contender.name, outcomes);
    }
    report.commands.sort_by_key(|kind| Reverse(kind.count));
    output::tell(&[json, html], &report);
    output::save_private_report(json, html, &report, page::render)?;
    Ok(ExitCode::SUCCESS)
}

/// One server's runs, in the order of their multipliers.
fn try_out(plan: &Plan, contender: &Contender) -> anyhow::Result<Vec<Outcome>> {
    let name = &contender.name;
    let mut outcomes = Vec::new();
    let mut carries = |multiplier| {
        let outcome = plan.play(contender, multiplier).with_context(|| format!("{name} ×{multiplier}"))?;
        let Run { players, latency_ms, verdict, carried, .. } = outcome.run;
        let p99 = figure(latency_ms.p99);
        eprintln!(
            "{name} ×{multiplier}: {} at the peak, p99 {p99} ms, {}",
            grouped(players),
            verdict.words()
        );
        outcomes.push(outcome);
        anyhow::Ok(carried)
    };
    if plan.options.capacity {
        let [players, roles] =
            [plan.outline.most_players, plan.outline.roles.len()].map(|count| count.max(1) as u32);
        search::search((plan.options.max_players() / players).min(MAX_CLONES / roles).max(1), carries)?;
    } else {
        plan.options.multipliers().into_iter().try_for_each(|multiplier| carries(multiplier).map(drop))?;
    }
    outcomes.sort_by_key(|outcome| outcome.run.multiplier);
    Ok(outcomes)
}

fn new_report(plan: &Plan, [recording, database]: [String; 2]) -> Report {
    let least = u64::from(plan.options.multipliers()[0]);
    let kind = |(command, count): &(String, u64)| Kind {
        command: command.clone(),
        count: count * least,
        times: ByServer(Vec::new()),
    };
    let notes = [
        (plan.survey.is_plain, "A plain file has no timing, so it is taken as one line a second."),
        (plan.survey.is_cut_off, "The recording's last line is cut off, and was not played."),
    ];
    Report {
        version: FORMAT_VERSION,
        machine: rig::machine(),
        recording,
        database,
        servers: Vec::new(),
        speed: plan.options.speed(),
        lag_ms: plan.options.lag().as_millis() as u64,
        capacity: ByServer(Vec::new()),
        runs: Vec::new(),
        commands: plan.outline.kinds.iter().map(kind).collect(),
        differences: [],
        notes: notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into()).collect(),
    }
}

fn add_server(report: &mut Report, name: &str, outcomes: Vec<Outcome>) {
    for (index, kind) in report.commands.iter_mut().enumerate() {
        let latency_ms = outcomes[0].by_kind.get(index).copied().unwrap_or_default();
        kind.times.0.push((name.into(), Times { latency_ms }));
    }
    for note in outcomes.iter().flat_map(notes_on) {
        if !report.notes.contains(&note) {
            report.notes.push(note);
        }
    }
    let runs: Vec<_> = outcomes.into_iter().map(|outcome| outcome.run).collect();
    report.servers.push(name.into());
    report.capacity.0.push((name.into(), Capacity::of(&runs)));
    report.runs.extend(runs);
}

fn notes_on(outcome: &Outcome) -> Vec<String> {
    let Outcome { run, missing, .. } = outcome;
    let mut notes = Vec::new();
    if !missing.is_empty() {
        let named = missing[..missing.len().min(MAX_NAMED_PLAYERS)].join(", ");
        let more = if missing.len() > MAX_NAMED_PLAYERS { " and others" } else { "" };
        notes.push(format!("Not in the world, and so created as new characters: {named}{more}."));
    }
    if run.failed_logins > 0 {
        notes.push(format!(
            "On {}, the world turned some logins away. Their lines count as unanswered.",
            run.server
        ));
    }
    if let Some(words) = &outcome.last_words {
        notes.push(format!("{} exited at ×{}. Its last words: {words}", run.server, run.multiplier));
    }
    let was_slow = matches!(run.verdict, Verdict::Lagged | Verdict::FellBehind);
    if was_slow && run.machine_idle_share.is_some_and(|share| share < LEAST_IDLE_SHARE) {
        notes.push(format!(
            "The machine had no idle core while {} lagged. It may carry more on a quiet one.",
            run.server
        ));
    }
    if run.verdict == Verdict::ReplayTooSlow {
        notes.push(
            "Where the replay was too slow, the lag is not the server's alone. It needs an idle core.".into(),
        );
    }
    if run.verdict == Verdict::ReplayOutOfSockets {
        notes.push("The replay could open no more sockets. Raise the hard limit on open files.".into());
    }
    notes
}
