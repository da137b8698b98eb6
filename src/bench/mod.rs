//! `stampede bench`: times the workloads in perf/ on this server and on others, turn by turn.

mod chart;
mod results;
mod wizard;
mod workloads;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use clap::{Args, value_parser};

use crate::output::{self, Destination};
use crate::rig::{self, Contender, Process, ScratchWorld, interrupt};
use results::{Measurement, Results, Row, Timing};
use wizard::Wizard;
use workloads::Workload;

pub const EXAMPLES: &str = "Examples:
  stampede bench
  stampede bench -k kernel --runs 9 --json times.json
  stampede bench --core LambdaCore.db --svg chart.svg \\
      --vs 'lambdamoo=lambda/moo {db} {out} -O -a 127.0.0.1 {port}' \\
      --vs 'toaststunt=toast/moo -O -4 127.0.0.1 --no-ipv6 {db} {out} -p {port}'";

const USUAL_RUNS: u32 = 5;
/// Comparing our own tiers makes fewer runs on a slow machine, to end within a minute.
const OWN_TIERS_BUDGET: Duration = Duration::from_secs(40);

#[derive(Debug, Args)]
pub struct Bench {
    /// Another server, as a name and the command that starts it on 127.0.0.1, in which {db}, {out} and {port}
    /// are filled in. May be repeated [default: our own interpreter]
    #[arg(long = "vs", value_name = "NAME=COMMAND")]
    peers: Vec<Contender>,

    /// Add the workloads for this real core, such as LambdaCore. May be repeated
    #[arg(long = "core", value_name = "FILE.db")]
    cores: Vec<PathBuf>,

    /// Run only the workloads whose names hold this text. May be repeated
    #[arg(short = 'k', long, value_name = "TEXT")]
    only: Vec<String>,

    /// Warm runs after the first [default: 5, or as many as fit in a minute with no --vs]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1000))]
    runs: Option<u32>,

    /// List the workloads, and run nothing
    #[arg(long)]
    list: bool,

    /// Write every time and ratio as JSON; - means standard output
    #[arg(long, value_name = "FILE")]
    json: Option<Destination>,

    /// Write a chart of the ratios
    #[arg(long, value_name = "FILE")]
    svg: Option<Destination>,
}

pub fn run(arguments: Bench) -> anyhow::Result<ExitCode> {
    let workloads = workloads::all();
    let say = |text: &str| output::tell(&[&arguments.json, &arguments.svg], format_args!("{text}\n"));
    let is_wanted = |it: &&Workload| {
        arguments.only.is_empty() || arguments.only.iter().any(|text| it.name.contains(text))
    };
    let wanted: Vec<_> = workloads.iter().filter(is_wanted).collect();
    ensure!(!wanted.is_empty(), "no workload's name holds {}; see --list", arguments.only.join(" or "));
    if arguments.list {
        let need =
            |it: &Workload| it.core.map(|core| format!(" (needs --core with {core})")).unwrap_or_default();
        wanted.iter().for_each(|it| say(&format!("{}{}", it.name, need(it))));
        return Ok(ExitCode::SUCCESS);
    }
    for core in &arguments.cores {
        std::fs::read(core).with_context(|| format!("cannot read {}", core.display()))?;
    }
    let with_core = |&workload: &&Workload| match workload.core {
        Some(core) => Some(Some(workloads::file_for(core, &arguments.cores, &workloads)?.as_path())),
        None => Some(None),
    };
    let plan: Vec<_> = wanted.iter().filter_map(|workload| Some((*workload, with_core(workload)?))).collect();
    ensure!(!plan.is_empty(), "those workloads need a real core; give it with --core FILE.db");

    let results = measure_all(&arguments, &plan, say)?;
    say(&format!("\n{}", results.summary()));
    if plan.len() < wanted.len() {
        say(&format!("{} more need a real core, given with --core FILE.db.", wanted.len() - plan.len()));
    }
    output::save_json(&arguments.json, &results)?;
    output::save(&arguments.svg, || Ok(chart::draw(&results).into()))?;
    for (column, server) in results.servers.iter().enumerate() {
        let failures = results.workloads.iter().filter(|row| row.results[column].timing().is_none()).count();
        let is_ours = column == 0 || arguments.peers.is_empty();
        if is_ours && failures > 0 || failures == plan.len() && plan.len() > 1 {
            bail!("{server} failed {failures} of {} workloads", plan.len());
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn measure_all(
    arguments: &Bench,
    plan: &[(&Workload, Option<&Path>)],
    say: impl Fn(&str),
) -> anyhow::Result<Results> {
    let mut contenders =
        [&[Contender::ourselves("stampede", &["--dialect", "toaststunt"])?], &arguments.peers[..]].concat();
    if arguments.peers.is_empty() {
        contenders.push(Contender::ourselves("interpreter", &["--dialect", "toaststunt", "--jit", "off"])?);
    }
    let names: Vec<_> = contenders.iter().map(|contender| contender.name.clone()).collect();
    rig::check_names(&contenders)?;
    if cfg!(debug_assertions) {
        eprintln!("This is a debug build, so its times mean little. Build it with --release.");
    }
    interrupt::catch();
    let (mut results, started) = (Results::new(names), Instant::now());
    say(&results.heading());
    let bar = output::progress_bar(plan.len() as u64, "{msg:22} {wide_bar} {pos} of {len}")?;
    for (done, &(workload, core)) in plan.iter().enumerate() {
        bar.set_message(workload.name);
        let is_budgeted = arguments.runs.is_none() && arguments.peers.is_empty();
        let share = OWN_TIERS_BUDGET.saturating_sub(started.elapsed()) / (plan.len() - done) as u32;
        let deadline = is_budgeted.then(|| Instant::now() + share);
        let row = measure(workload, core, &contenders, arguments.runs.unwrap_or(USUAL_RUNS), deadline)?;
        bar.suspend(|| say(&results.text_of(&row)));
        bar.inc(1);
        results.add(row);
    }
    Ok(results)
}

/// A server with a workload installed, and its times so far.
struct Trial {
    wizard: Wizard,
    times: Vec<f64>,
    _process: Process,
}

/// The servers take turns, so that a change in the machine's speed falls on all alike. There is one warm run
/// even after the deadline.
fn measure(
    workload: &Workload,
    core: Option<&Path>,
    contenders: &[Contender],
    runs: u32,
    deadline: Option<Instant>,
) -> anyhow::Result<Row> {
    let world = core.map_or_else(ScratchWorld::bare, ScratchWorld::of)?;
    let mut trials = Vec::new();
    for contender in contenders {
        let process = contender.start(&world)?;
        let wizard = Wizard::install(&process, workload);
        trials.push(wizard.map(|wizard| Trial { wizard, times: Vec::new(), _process: process }));
    }
    for run in 0..=runs {
        if run > 1 && deadline.is_some_and(|deadline| Instant::now() > deadline) {
            break;
        }
        for trial in &mut trials {
            if let Ok(Trial { wizard, times, .. }) = trial
                && let Err(error) = wizard.time(workload).map(|time| times.push(time))
            {
                *trial = Err(error);
            }
        }
    }
    interrupt::check()?;
    let outcome = |trial: anyhow::Result<Trial>| match trial {
        Ok(trial) => Measurement::Timed(Timing::of(trial.times)),
        Err(error) => Measurement::Failed { error: format!("{error:#}") },
    };
    Ok(Row::new(workload.name, trials.into_iter().map(outcome).collect()))
}
