//! `stampede profile`: where some code, or a live server, spends its time.

mod attach;

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{ArgGroup, Args, value_parser};
use stampede_engine::Engine;
use stampede_profile::{DEFAULT_RATE, MAX_RATE, Report, Settings};

use crate::admin::MAX_PROFILE_SECONDS;
use crate::engine::{self, EngineOptions};
use crate::eval::{Eval, Evaluation};
use crate::log;
use crate::output::{self, Destination};

pub const EXAMPLES: &str = "Examples:
  stampede profile --db core.db --svg flame.svg 'for i in [1..100000] $string_utils:words(\"a b c\"); endfor'
  stampede profile --attach 127.0.0.1:7780 --seconds 10
  stampede profile --attach 127.0.0.1:7780 --verb '#20:words' --pprof live.pb.gz";

const ATTACHED_SECONDS: f64 = 10.0;
const OFFLINE_SECONDS: f64 = 60.0;
/// Offline there are no players to slow down, and the code may be brief.
const OFFLINE_RATE: u32 = 3989;
const UNLIMITED_TICKS: i64 = i64::MAX / 2;

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("subject").required(true).args(["code", "attach"])))]
pub struct Profile {
    /// MOO statements to run as a wizard, or - to read them from standard input
    code: Option<OsString>,

    /// Run CODE in this database, which is not changed [default: the starter world]
    #[arg(long, value_name = "FILE.db", conflicts_with = "attach")]
    db: Option<PathBuf>,

    /// Sample the live server that has this --admin address
    #[arg(long, value_name = "ADDRESS", conflicts_with_all = ["jit", "dialect"])]
    attach: Option<String>,

    /// The file with that server's admin token [default: $STAMPEDE_ADMIN_TOKEN, or world/admin-token]
    #[arg(long, value_name = "FILE", conflicts_with = "code")]
    token_file: Option<PathBuf>,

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

pub fn run(arguments: Profile) -> anyhow::Result<ExitCode> {
    log::start(None)?;
    let (report, outcome) = match &arguments.attach {
        Some(address) => {
            let seconds = arguments.seconds.unwrap_or(ATTACHED_SECONDS);
            let settings = arguments.settings(DEFAULT_RATE);
            (attach::sample(address, arguments.token_file.as_deref(), seconds, settings)?, Ok(()))
        }
        None => run_offline(&arguments)?,
    };
    let chosen = arguments.verb.as_ref().map(|label| {
        report.verb(label).with_context(|| format!("{label} did not run; verbs are written as in the table"))
    });
    let text = report.text(arguments.top, chosen.as_ref().and_then(|verb| verb.as_ref().ok()).copied());
    output::tell(&[&arguments.svg, &arguments.pprof, &arguments.json], text.join("\n") + "\n");
    let title =
        if report.native.is_some() { "Native frames" } else { "Verbs, by the command that started them" };
    output::save(&arguments.svg, || report.fullest_stacks().flame_graph(title))?;
    output::save(&arguments.pprof, || report.pprof())?;
    output::save(&arguments.json, || serde_json::to_vec(&report).map_err(io::Error::other))?;
    outcome.and(chosen.transpose()).map(|_| ExitCode::SUCCESS)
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
