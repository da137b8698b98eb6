//! `stampede bench`: times workloads or whole commands on this server and on others, turn by turn.

mod catalogue;
mod chart;
mod commands;
mod results;
mod servers;
mod verbs;
mod verdict;
mod workloads;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::{Args, ValueEnum, value_parser};

use crate::engine::DialectChoice;
use crate::output::{self, Destination};
use crate::rig::{Contender, interrupt};
use results::{Clock, Results};
use servers::Lineup;

pub const EXAMPLES: &str = "Examples:
  stampede bench
  stampede bench -k kernel --runs 9 --json times.json
  stampede bench mine.moo more/ --core my-world.db
  stampede bench --core LambdaCore.db --commands
  stampede bench --core LambdaCore.db --svg chart.svg \\
      --vs 'lambdamoo=lambda/moo {db} {out} -O -a 127.0.0.1 {port}' \\
      --vs 'toaststunt=toast/moo -O -4 127.0.0.1 --no-ipv6 {db} {out} -p {port}'";

const USUAL_RUNS: u32 = 5;
/// The servers themselves stop a task after this many seconds.
const MAX_TIMEOUT: f64 = 900.0;
/// Comparing our own tiers makes fewer runs on a slow machine, to end within a minute.
const OWN_TIERS_BUDGET: Duration = Duration::from_secs(40);

#[derive(Debug, Args)]
pub struct Bench {
    /// Workload files, and folders of .moo files [default: the built-in workloads]
    #[arg(value_name = "WORKLOAD", conflicts_with = "commands")]
    paths: Vec<PathBuf>,

    /// In place of workloads, time the whole commands in this script, in each --core [default: a script for
    /// LambdaCore and its kin]
    #[arg(long, value_name = "FILE")]
    commands: Option<Option<PathBuf>>,

    /// Another server, as a name and the command that starts it on 127.0.0.1, in which {db}, {out} and {port}
    /// are filled in. May be repeated [default: our own interpreter]
    #[arg(long = "vs", value_name = "NAME=COMMAND")]
    peers: Vec<Contender>,

    /// A real world to run in, on scratch copies. It adds the built-in workloads that need a core. May be repeated
    #[arg(long = "core", value_name = "FILE.db")]
    cores: Vec<PathBuf>,

    /// Run only the workloads whose names hold this text. May be repeated
    #[arg(short = 'k', long, value_name = "TEXT")]
    only: Vec<String>,

    /// Warm runs after the first [default: 5, or as many as fit in a minute with no --vs]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1000))]
    runs: Option<u32>,

    /// How long to wait for any one answer
    #[arg(long, value_name = "SECONDS", default_value_t = 300.0, value_parser = output::seconds_up_to(MAX_TIMEOUT))]
    timeout: f64,

    /// Stampede's dialect [default: by the format of the --core, and toaststunt without one]
    #[arg(long, value_enum, value_name = "NAME")]
    dialect: Option<DialectChoice>,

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
    for core in &arguments.cores {
        std::fs::metadata(core).with_context(|| format!("cannot read {}", core.display()))?;
    }
    match &arguments.commands {
        Some(file) => arguments.time_commands(file.as_deref()),
        None => arguments.time_workloads(),
    }?;
    Ok(ExitCode::SUCCESS)
}

impl Bench {
    fn say(&self, text: &str) {
        output::tell(&[&self.json, &self.svg], format_args!("{text}\n"));
    }

    fn wants(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| name.contains(text))
    }

    fn line_up<'a>(&self, cores: impl IntoIterator<Item = Option<&'a Path>>) -> anyhow::Result<Lineup> {
        if cfg!(debug_assertions) {
            eprintln!("This is a debug build, so its times mean little. Build it with --release.");
        }
        interrupt::catch();
        let dialect = self.dialect.and_then(|choice| Some(choice.to_possible_value()?.get_name().into()));
        Lineup::new(&self.peers, cores, dialect, Duration::from_secs_f64(self.timeout))
    }

    fn time_workloads(&self) -> anyhow::Result<()> {
        let workloads =
            if self.paths.is_empty() { catalogue::built_in() } else { catalogue::read(&self.paths) }?;
        let wanted: Vec<_> = workloads.iter().filter(|workload| self.wants(&workload.name)).collect();
        ensure!(!wanted.is_empty(), "no workload's name holds {}; see --list", self.only.join(" or "));
        if self.list {
            for workload in wanted {
                let need = catalogue::core_of(workload).map(|core| format!(" (needs --core with {core})"));
                self.say(&output::printable(&format!("{}{}", workload.name, need.unwrap_or_default())));
            }
            return Ok(());
        }
        let jobs: Vec<_> = wanted.iter().map(|it| catalogue::jobs_for(it, &self.cores, &workloads)).collect();
        let left_out = jobs.iter().filter(|jobs| jobs.is_empty()).count();
        let jobs: Vec<_> = jobs.into_iter().flatten().collect();
        ensure!(!jobs.is_empty(), "those workloads need a real core; give it with --core FILE.db");

        let lineup = self.line_up(jobs.iter().map(|job| job.core))?;
        let names: Vec<_> = jobs.iter().map(|job| job.name.clone()).collect();
        let mut results = Results::new(lineup.names(), Clock::Elapsed, &names);
        self.say(&results.key());
        self.say(&results.heading("workload"));
        let bar = output::progress_bar(jobs.len() as u64, "{msg:22} {wide_bar} {pos} of {len}")?;
        let is_budgeted = self.runs.is_none() && self.peers.is_empty();
        let started = Instant::now();
        for (done, job) in jobs.iter().enumerate() {
            bar.set_message(job.name.clone());
            let share = OWN_TIERS_BUDGET.saturating_sub(started.elapsed()) / (jobs.len() - done) as u32;
            let deadline = is_budgeted.then(|| Instant::now() + share);
            let row = verbs::measure(job, &lineup, self.runs.unwrap_or(USUAL_RUNS), deadline)?;
            bar.suspend(|| self.say(&results.text_of(&row)));
            bar.inc(1);
            results.add(row);
        }
        drop(bar);
        self.say(&format!("\n{}", results.summary()));
        if left_out > 0 {
            self.say(&format!("{left_out} more need a real core, given with --core FILE.db."));
        }
        self.finish(&results, &lineup)
    }

    fn time_commands(&self, file: Option<&Path>) -> anyhow::Result<()> {
        let mut script = commands::Script::new(file)?;
        script.timed.retain(|line| self.wants(&commands::name_of(line)));
        let names: Vec<_> = script.timed.iter().map(commands::name_of).collect();
        ensure!(!names.is_empty(), "no command holds {}; see --list", self.only.join(" or "));
        if self.list {
            self.say(&names.join("\n"));
            return Ok(());
        }
        ensure!(!self.cores.is_empty(), "commands need a world to be typed in; give it with --core FILE.db");

        let lineup = self.line_up(self.cores.iter().map(|core| Some(core.as_path())))?;
        let mut results = Results::new(lineup.names(), Clock::Processor, &names);
        self.say(&results.key());
        for core in &self.cores {
            self.say(&results.heading(&catalogue::stem_of(core)));
            script.measure(core, &lineup, self.runs.unwrap_or(USUAL_RUNS), |row| {
                self.say(&results.text_of(&row));
                results.add(row);
            })?;
        }
        self.say(&format!("\n{}", results.summary()));
        self.finish(&results, &lineup)
    }

    fn finish(&self, results: &Results, lineup: &Lineup) -> anyhow::Result<()> {
        output::save_json(&self.json, results)?;
        output::save(&self.svg, || Ok(chart::draw(results).into()))?;
        results.check(lineup.own_count())
    }
}
