//! `stampede profile`: where some code or a server spends its time, or has spent it.

mod attach;
mod baseline;

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::{ArgGroup, Args, value_parser};
use serde::Serialize;
use stampede_engine::Engine;
use stampede_profile::{Comparison, DEFAULT_RATE, MAX_RATE, Measure, Report, Settings};
use stampede_store::history::show_time;

use crate::admin::MAX_PROFILE_SECONDS;
use crate::engine::{self, EngineOptions};
use crate::eval::{Eval, Evaluation};
use crate::log;
use crate::output::{self, Destination};
use crate::recorded::{self, WindowOptions};

pub const EXAMPLES: &str = "Examples:
  stampede profile --recorded world --since 23:00 --until 2:00 --svg night.svg
  stampede profile --recorded world --since 1h --against yesterday.json
  stampede profile --db core.db --svg flame.svg 'for i in [1..100000] $string_utils:words(\"a b c\"); endfor'
  stampede profile --attach 127.0.0.1:7780 --seconds 10
  stampede profile --attach 127.0.0.1:7780 --verb '#20:words' --pprof live.pb.gz";

const ATTACHED_SECONDS: f64 = 10.0;
const OFFLINE_SECONDS: f64 = 60.0;
/// Offline there are no players to slow down, and the code may be brief.
const OFFLINE_RATE: u32 = 3989;
const UNLIMITED_TICKS: i64 = i64::MAX / 2;

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("subject").required(true).args(["code", "attach", "recorded"])))]
pub struct Profile {
    /// MOO statements to run as a wizard, or - to read them from standard input
    code: Option<OsString>,

    /// Run CODE in this database, which is not changed [default: the starter world]
    #[arg(long, value_name = "FILE.db", conflicts_with_all = ["attach", "recorded"])]
    db: Option<PathBuf>,

    /// Sample the live server that has this --admin address
    #[arg(long, value_name = "ADDRESS", conflicts_with_all = ["jit", "dialect"])]
    attach: Option<String>,

    /// The file with that server's admin token [default: $STAMPEDE_ADMIN_TOKEN, or world/admin-token]
    #[arg(long, value_name = "FILE", conflicts_with_all = ["code", "recorded"])]
    token_file: Option<PathBuf>,

    /// Read what has been recorded for the world in this directory, or for the server with this OUT.db
    #[arg(long, value_name = "DIR", conflicts_with_all = ["jit", "dialect", "seconds", "rate", "native"])]
    recorded: Option<PathBuf>,

    #[command(flatten)]
    window: WindowOptions,

    /// Show which verbs have got dearer since this report, which --json wrote. It makes --svg a differential graph
    #[arg(long, value_name = "OLD.json")]
    against: Option<PathBuf>,

    /// How long to sample a live server [default: 10], or to let CODE run without suspending [default: 60]
    #[arg(long, value_name = "N", value_parser = output::seconds_up_to(MAX_PROFILE_SECONDS))]
    seconds: Option<f64>,

    /// Samples a second [default: 499 on a live server, otherwise 3989]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=i64::from(MAX_RATE)))]
    rate: Option<u32>,

    /// Also sample Rust and machine-code frames, and put those in --svg and --pprof
    #[arg(long)]
    native: bool,

    /// How many verbs to list
    #[arg(long, value_name = "N", default_value_t = 15)]
    top: usize,

    /// Show the source of this verb, written as #1:name [default: the hottest]
    #[arg(long, value_name = "VERB")]
    verb: Option<String>,

    /// Write a flame graph
    #[arg(long, value_name = "FILE")]
    svg: Option<Destination>,

    /// Write a profile for pprof viewers
    #[arg(long, value_name = "FILE")]
    pprof: Option<Destination>,

    /// Write the whole report as JSON. For these three, - means standard output
    #[arg(long, value_name = "FILE")]
    json: Option<Destination>,

    #[command(flatten)]
    engine: EngineOptions,
}

#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    report: &'a Report,
    #[serde(skip_serializing_if = "Option::is_none")]
    against: Option<&'a Comparison>,
}

pub fn run(arguments: Profile) -> anyhow::Result<ExitCode> {
    log::start(None)?;
    let WindowOptions { since, until } = arguments.window;
    ensure!(
        arguments.recorded.is_some() || since.or(until).is_none(),
        "--since and --until need --recorded DIR"
    );
    let before = arguments.against.as_deref().map(baseline::read).transpose()?;
    let (report, outcome) = match (&arguments.attach, &arguments.recorded) {
        (Some(address), _) => {
            let seconds = arguments.seconds.unwrap_or(ATTACHED_SECONDS);
            let settings = arguments.settings(DEFAULT_RATE);
            (attach::sample(address, arguments.token_file.as_deref(), seconds, settings)?, Ok(()))
        }
        (None, Some(home)) => (read_recorded(home, arguments.window)?, Ok(())),
        (None, None) => run_offline(&arguments)?,
    };
    let chosen = arguments.verb.as_ref().map(|label| {
        report.verb(label).with_context(|| format!("{label} did not run; verbs are written as in the table"))
    });
    let chosen_verb = chosen.as_ref().and_then(|verb| verb.as_ref().ok()).copied();
    let measure = if arguments.code.is_some() { Measure::InAll } else { Measure::PerSecond };
    let comparison = before.as_ref().map(|before| Comparison::of(before, &report, measure));
    let text = match &comparison {
        Some(comparison) => comparison.text(&report, arguments.top, chosen_verb),
        None => report.text(arguments.top, chosen_verb),
    };
    let lines: Vec<_> = describe_window(&report).into_iter().chain(text).collect();
    output::tell(&[&arguments.svg, &arguments.pprof, &arguments.json], lines.join("\n") + "\n");
    output::save(&arguments.svg, || match &before {
        Some(before) => {
            let scale = measure.scale(before) / measure.scale(&report);
            report.stacks.differential_flame_graph(
                "Verbs: red got dearer, and blue cheaper",
                &before.stacks,
                scale,
            )
        }
        None if report.native.is_some() => report.fullest_stacks().flame_graph("Native frames"),
        None => report.stacks.flame_graph("Verbs, by the command that started them"),
    })?;
    output::save(&arguments.pprof, || report.pprof())?;
    let json = Json { report: &report, against: comparison.as_ref() };
    output::save(&arguments.json, || serde_json::to_vec(&json).map_err(io::Error::other))?;
    outcome.and(chosen.transpose()).map(|_| ExitCode::SUCCESS)
}

fn read_recorded(home: &Path, window: WindowOptions) -> anyhow::Result<Report> {
    let window = window.window()?;
    let archive = recorded::open(home)?;
    archive.profile(window).with_context(|| recorded::cannot_read(&archive))
}

/// None for a profile that has just been taken.
fn describe_window(report: &Report) -> Option<String> {
    let shown = |seconds: f64| show_time((seconds * 1e6) as u64);
    match report.since.zip(report.until) {
        Some((since, until)) => Some(format!("Recorded from {} to {}.", shown(since), shown(until))),
        None => (!report.counted).then(|| "There are no records of that time.".into()),
    }
}

impl Profile {
    fn settings(&self, usual_rate: u32) -> Settings {
        Settings { rate: self.rate.unwrap_or(usual_rate), native: self.native }
    }
}

/// Code that fails or runs out of time still has a profile.
fn run_offline(arguments: &Profile) -> anyhow::Result<(Report, anyhow::Result<()>)> {
    let mut evaluation = Evaluation::prepare(&Eval {
        db: arguments.db.clone(),
        code: arguments.code.clone().unwrap_or_default(),
        ticks: Some(UNLIMITED_TICKS),
        seconds: Some(arguments.seconds.unwrap_or(OFFLINE_SECONDS).ceil() as i64),
        engine: arguments.engine.clone(),
    })?;
    evaluation.keep_off_standard_output();
    let Engine { vm, host, .. } = &mut evaluation.engine;
    let recording = host.profiler.start(vm, arguments.settings(OFFLINE_RATE));
    let recording = recording.context("cannot start the profiler")?;
    let outcome = evaluation.finish().map(drop);
    let Engine { vm, host, .. } = &mut evaluation.engine;
    let report = host.profiler.stop(vm, recording).report();
    engine::abandon(evaluation);
    Ok((report, outcome))
}
