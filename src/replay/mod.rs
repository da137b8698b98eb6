//! `stampede replay`: plays a recording on several servers, and compares what they do and what it costs.

mod clients;
mod diffs;
mod drift;
mod in_order;
mod kinds;
mod known;
mod literals;
mod login;
mod masks;
mod meter;
mod noise;
mod one_core;
mod outputs;
mod pace;
mod page;
mod patterns;
mod places;
mod playback;
mod report;
mod runs;
mod speed;
mod stage;
mod survey;
mod task_watch;
mod text;
mod timed;
mod transcript;
mod worlds;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::{Args, ValueEnum, value_parser};

use crate::engine::{self, DialectChoice, EngineOptions, JitChoice};
use crate::output::{self, Destination};
use crate::rig::{self, Contender, ScratchWorld, interrupt};
use login::Roster;
use places::Places;
use runs::Setting;
use survey::Survey;

pub const EXAMPLES: &str = "Examples:
  stampede replay play.rec --db moo.db --html report.html \\
      --vs 'lambdamoo=./moo {db} {out} -O -a 127.0.0.1 {port}'
  stampede replay play.rec --db moo.db --vs 'toaststunt=./moo -O -4 127.0.0.1 --no-ipv6 {db} {out} -p {port}'
  stampede replay commands.txt --db moo.db      Compare our machine code with our interpreter
  stampede replay play.rec --db moo.db --capacity --seconds 300      Find how many players it can carry

The exit status is 1 if the servers differ.";

#[derive(Debug, Args)]
pub struct Replay {
    /// A recording, or a plain file with a command on each line
    file: PathBuf,

    /// A dump from just before the recording began, or a served directory. It is not changed
    #[arg(long, value_name = "FILE.db")]
    db: PathBuf,

    /// Another server, as a name and the command that starts it on 127.0.0.1, in which {db}, {out} and {port}
    /// are filled in. May be repeated [default: our own interpreter]
    #[arg(long = "vs", value_name = "NAME=COMMAND")]
    peers: Vec<Contender>,

    /// Write the report as JSON; - means standard output
    #[arg(long, value_name = "FILE")]
    json: Option<Destination>,

    /// Write the report as one page, with charts
    #[arg(long, value_name = "FILE")]
    html: Option<Destination>,

    /// Wait for a command's forks and suspended tasks if they are due within this many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = value_parser!(u32).range(..=240))]
    settle: u32,

    /// How often each server plays it [default: 2, and up to 5 while differences remain]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=20))]
    runs: Option<u32>,

    /// Give each server a copy of this directory as its `files`
    #[arg(long, value_name = "DIR")]
    files: Option<PathBuf>,

    #[command(flatten)]
    own: OwnOptions,

    #[command(flatten)]
    timed: timed::TimedOptions,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Stampede's own server")]
struct OwnOptions {
    /// Whose behaviour to follow where the old servers differ [default: by the database's format]
    #[arg(long, value_enum, value_name = "NAME")]
    dialect: Option<DialectChoice>,

    /// When verbs are compiled to machine code
    #[arg(long, value_enum, default_value_t, value_name = "MODE", hide_short_help = true)]
    jit: JitChoice,

    /// Read values of this type number as waifs, for a database from a patched server
    #[arg(short, long, value_name = "TYPE", hide_short_help = true)]
    waif_type: Option<i64>,

    /// In arithmetic and comparisons, convert an integer that meets a float, as some forks of ToastStunt do
    #[arg(long, hide_short_help = true)]
    promote_numbers: bool,
}

impl OwnOptions {
    fn contender(&self, name: &str, jit: JitChoice) -> anyhow::Result<Contender> {
        fn spelled(flag: &str, choice: impl ValueEnum) -> Option<String> {
            Some(format!("--{flag}={}", choice.to_possible_value()?.get_name()))
        }
        let options = [
            spelled("jit", jit),
            self.dialect.and_then(|dialect| spelled("dialect", dialect)),
            self.waif_type.map(|number| format!("--waif-type={number}")),
            self.promote_numbers.then(|| "--promote-numbers".into()),
        ];
        Contender::ourselves(name, &options.iter().flatten().map(String::as_str).collect::<Vec<_>>())
    }
}

pub fn run(arguments: Replay) -> anyhow::Result<ExitCode> {
    let Replay { file, db, own, json, html, .. } = &arguments;
    for destination in [json, html] {
        if let Some(Destination::File(path)) = destination {
            ensure!(
                !is_same_file(path, file) && !is_same_file(path, db),
                "the report would overwrite {}",
                path.display()
            );
        }
    }
    let survey = Survey::of(file)?;
    interrupt::catch();
    crate::net::raise_descriptor_limit();
    let options =
        EngineOptions { dialect: own.dialect, waif_type: own.waif_type, ..EngineOptions::default() };
    let world = ScratchWorld::read_with(db, &options)?.with_files(arguments.files.clone());
    let contenders = contenders(&arguments)?;

    let start = engine::read_world(&world.file(), &options).context("cannot read the scratch copy")?.world;
    let names =
        [file, db].map(|path| path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned());
    if arguments.timed.is_asked_for() {
        let roster = Roster::of(&start);
        drop(start);
        let plan = timed::Plan::new(&arguments.timed, &survey, &world, &roster)?;
        return timed::run(&plan, &contenders, names, json, html);
    }
    let setting = Setting {
        survey: &survey,
        contenders: &contenders,
        world: &world,
        start: &Places::of(&start),
        roster: &Roster::of(&start),
        options: &options,
        horizon: arguments.settle,
    };
    let report = in_order::replay(&setting, arguments.runs, names)?;
    output::tell(&[json, html], text::describe(&report));
    output::save_private_report(json, html, &report, page::render)?;
    Ok(if report.found_differences() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

fn contenders(Replay { own, peers, .. }: &Replay) -> anyhow::Result<Vec<Contender>> {
    let mut contenders = vec![own.contender("stampede", own.jit)?];
    if peers.is_empty() {
        contenders.push(own.contender("interpreter", JitChoice::Off)?);
    }
    for peer in peers {
        peer.check_output()?;
        contenders.push(rig::confine(peer)?);
    }
    rig::check_names(&contenders)?;
    Ok(contenders)
}
