//! Plays the recording on a server, and keeps what it printed, what it cost and what it changed.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use indicatif::ProgressBar;
use stampede_value::Dialect;
use tempfile::TempDir;

use super::literals::{integer, items};
use super::login::Roster;
use super::one_core::OneCore;
use super::pace::Pace;
use super::places::{Changes, Places};
use super::playback::{Departures, Playback};
use super::stage::Stage;
use super::survey::Survey;
use super::transcript;
use crate::engine::{self, EngineOptions};
use crate::output;
use crate::recording::Action;
use crate::rig::{Contender, Latencies, Process, ScratchWorld, interrupt};

const LONG_RUN: Duration = Duration::from_secs(60);
/// A server that has used no processor time for this long is not writing a dump.
const DUMP_PATIENCE: Duration = Duration::from_secs(30);
const TRAITS: &str =
    r#"return {server_version(), -7 % 3, 2147483647 + 1 < 0, `function_info("jit_stats") ! ANY => 0' != 0};"#;

/// All that every run of a replay has in common.
pub struct Setting<'a> {
    pub survey: &'a Survey,
    pub contenders: &'a [Contender],
    pub world: &'a ScratchWorld,
    pub start: &'a Places<'a>,
    pub roster: &'a Roster,
    pub options: &'a EngineOptions,
    pub horizon: u32,
}

/// What a server says of itself.
#[derive(Clone, Debug)]
pub struct Traits {
    pub version: String,
    pub dialect: Dialect,
    pub has_small_integers: bool,
    pub is_stampede: bool,
}

#[derive(Default)]
pub struct Cost {
    pub processor_time: Duration,
    pub latencies: Latencies,
}

/// By kind of command.
pub type Costs = BTreeMap<String, Cost>;

pub struct Run {
    scratch: TempDir,
    pub traits: Traits,
    pub departures: Departures,
    pub length: Duration,
    pub compiling: Duration,
    /// Why they are not known, if they are not.
    pub changes: Result<Changes, String>,
}

impl Run {
    pub fn transcript(&self) -> PathBuf {
        self.scratch.path().join("transcript")
    }

    /// Only Stampede's first run keeps it.
    pub fn dump(&self) -> PathBuf {
        self.scratch.path().join(Process::OUTPUT)
    }
}

/// Each server's runs, in the order of the contenders.
pub struct Rounds {
    pub runs: Vec<Vec<Run>>,
    pub costs: Vec<Costs>,
    /// They play the recording's lines before this.
    end: u64,
}

impl Rounds {
    pub fn before_line(end: u64, setting: &Setting) -> Rounds {
        let servers = || setting.contenders.iter();
        Rounds {
            runs: servers().map(|_| Vec::new()).collect(),
            costs: servers().map(|_| Costs::new()).collect(),
            end,
        }
    }

    pub fn count(&self) -> u32 {
        self.runs[0].len() as u32
    }

    pub fn longest(&self) -> &Run {
        self.runs.iter().flatten().max_by_key(|run| run.length).expect("a round has been played")
    }

    /// Every server plays once more. They take turns, so a date or a time that is the same in two runs of one server
    /// was the same in the other server's run between them.
    pub fn add(&mut self, setting: &Setting, purpose: &str) -> anyhow::Result<()> {
        let round = self.count() + 1;
        let leader = self.runs.iter().filter_map(|runs| runs.first()).max_by_key(|run| run.length);
        let pace = leader.and_then(|run| Some((run.transcript(), stretch(round, run.length)?)));
        for (index, contender) in setting.contenders.iter().enumerate() {
            let progress = Progress::new(setting, &format!("{purpose} {round} on {}", contender.name))?;
            let plan = Plan { end: self.end, pace: pace.clone(), keeps_dump: round == 1 && index == 0 };
            let run = play(setting, contender, plan, &mut self.costs[index], progress);
            self.runs[index].push(run.with_context(|| format!("{} failed", contender.name))?);
        }
        Ok(())
    }
}

/// How many times slower than the slowest first run a round is paced, if it is. With no slack the seconds may turn at
/// other events, which a long recording risks until it has shown a difference.
fn stretch(round: u32, length: Duration) -> Option<u32> {
    matches!(round, 2 | 3).then(|| round - u32::from(length > LONG_RUN))
}

/// A bar on a terminal. Elsewhere, a line at the start and then one a minute.
pub struct Progress {
    bar: ProgressBar,
    last_line: Instant,
}

impl Progress {
    const INTERVAL: Duration = Duration::from_secs(60);

    pub fn new(setting: &Setting, title: &str) -> anyhow::Result<Progress> {
        let bar = output::progress_bar(
            setting.survey.events,
            "{msg} {wide_bar} {human_pos} of {human_len}, {eta} left",
        )?;
        bar.set_message(title.to_string());
        if bar.is_hidden() {
            eprintln!("{title}");
        }
        Ok(Progress { bar, last_line: Instant::now() })
    }

    pub fn advance(&mut self) {
        self.bar.inc(1);
        if self.bar.is_hidden() && self.last_line.elapsed() > Self::INTERVAL {
            self.last_line = Instant::now();
            eprintln!(
                "{}: {} of {}",
                self.bar.message(),
                self.bar.position(),
                self.bar.length().unwrap_or(0)
            );
        }
    }
}

struct Plan {
    end: u64,
    /// The transcript of a run to keep behind, and how many times slower to be.
    pace: Option<(PathBuf, u32)>,
    keeps_dump: bool,
}

fn play(
    setting: &Setting,
    contender: &Contender,
    plan: Plan,
    costs: &mut Costs,
    mut progress: Progress,
) -> anyhow::Result<Run> {
    const NO_ROOM: &str = "cannot keep its output in the scratch directory; TMPDIR names another";
    let scratch = TempDir::with_prefix("stampede-run-").context(NO_ROOM)?;
    let mut transcript = transcript::Writer::create(&scratch.path().join("transcript")).context(NO_ROOM)?;
    let mut stage = Stage::start(contender, setting.world, setting.horizon)?;
    let _core = OneCore::share_with(&stage.server);
    let traits = traits_of(&mut stage)?;
    let mut playback = Playback::new(stage, setting.roster);
    let mut pace = plan.pace.map(|(leader, stretch)| Pace::behind(&leader, stretch)).transpose()?;
    let mut has_logged_in = false;
    for event in setting.survey.read()? {
        let event = event?;
        if event.line >= plan.end || playback.departures.stopped.is_some() {
            break;
        }
        if let Some(wait) = pace.as_ref().and_then(Pace::wait) {
            playback.stage.pause(wait)?;
        }
        let (step, kind) = playback.play(&event)?;
        transcript.add(&step.output).context(NO_ROOM)?;
        if let Some(kind) = kind {
            let cost = costs.entry(setting.survey.kinds.row_for(&kind).into()).or_default();
            cost.processor_time += step.processor_time;
            cost.latencies.record(step.latency);
        }
        if let Some(pace) = &mut pace {
            if matches!(event.action, Action::Login(_)) && !std::mem::replace(&mut has_logged_in, true) {
                // So that a time since the login varies too.
                pace.skip_a_second();
            }
            pace.advance()?;
        }
        progress.advance();
    }
    transcript.finish().context(NO_ROOM)?;
    let Playback { mut stage, departures, .. } = playback;
    let length = stage.age();
    let compiling = stage.compiling();
    let dump = stage.server.path(Process::OUTPUT);
    let changes = shut_down(&mut stage, contender).and_then(|()| changes_in(&dump, setting));
    interrupt::check()?;
    if plan.keeps_dump && changes.is_ok() {
        std::fs::rename(&dump, scratch.path().join(Process::OUTPUT)).context(NO_ROOM)?;
    }
    let changes = changes.map_err(|error| format!("{}: {error:#}", contender.name));
    Ok(Run { scratch, traits, departures, length, compiling, changes })
}

fn traits_of(stage: &mut Stage) -> anyhow::Result<Traits> {
    let answer = stage.console.run(TRAITS)?;
    stage.skip_processor_time();
    let [version, remainder, wraps, is_stampede] = items(answer.as_bytes()).collect::<Vec<_>>()[..] else {
        bail!("its version is not understood");
    };
    Ok(Traits {
        version: String::from_utf8_lossy(version).trim_matches('"').into(),
        dialect: if integer(remainder) == Some(-1) { Dialect::LambdaMoo } else { Dialect::ToastStunt },
        has_small_integers: wraps == b"1",
        is_stampede: is_stampede == b"1",
    })
}

fn shut_down(Stage { server, console, .. }: &mut Stage, contender: &Contender) -> anyhow::Result<()> {
    ensure!(contender.mentions("{out}"), "its command has no {{out}}");
    // It may have gone already, and need not answer.
    let _ = console.send(server.door().run(0, "shutdown();").as_bytes());
    let mut last_work = (Instant::now(), server.processor_time());
    while !server.has_exited() {
        interrupt::sleep_until(Instant::now() + Duration::from_millis(5))?;
        if last_work.0.elapsed() > DUMP_PATIENCE {
            ensure!(server.processor_time() - last_work.1 > DUMP_PATIENCE / 10, "it did not shut down");
            last_work = (Instant::now(), server.processor_time());
        }
    }
    ensure!(
        server.path(Process::OUTPUT).exists(),
        "it wrote no dump; its last words: {}",
        server.last_words()
    );
    Ok(())
}

/// Each dump is read in its own dialect.
pub fn read_dump(dump: &Path, setting: &Setting) -> anyhow::Result<stampede_world::World> {
    let options = EngineOptions { waif_type: setting.options.waif_type, ..EngineOptions::default() };
    let loaded = engine::read_world(dump, &options).or_else(|_| engine::read_world(dump, setting.options));
    Ok(loaded.context("its dump does not load")?.world)
}

fn changes_in(dump: &Path, setting: &Setting) -> anyhow::Result<Changes> {
    Ok(setting.start.changes_in(&read_dump(dump, setting)?))
}
