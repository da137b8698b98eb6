//! One run: a fresh server, and some number of copies of the recording played on it in real time.
//!
//! A line is sent when it is due, whether or not earlier ones have been answered, and its latency counts from when it
//! was due. So a server that stalls cannot hide the stall by slowing its players down.

use std::time::{Duration, Instant};

use anyhow::Context;
use indicatif::ProgressBar;

use super::cast::Cast;
use super::crowd::Crowd;
use super::options::TimedOptions;
use super::report::{Ending, Run};
use super::script::{Outline, Script, Step};
use super::timetable::{self, Timetable};
use crate::output;
use crate::replay::login::Roster;
use crate::replay::survey::Survey;
use crate::rig::{Console, Contender, Latencies, Percentiles, Process, ScratchWorld, figure, interrupt};

/// How long an answer is waited for, unless the lag allowed is near that.
const PATIENCE: Duration = Duration::from_secs(10);
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// Reading waits while these are taken.
const MAX_STEPS_AT_ONCE: usize = 64;
const MAX_BACKLOG_LINES: usize = 1_000_000;
const MAX_BACKLOG_BYTES: usize = 256 << 20;

/// What every run has in common.
pub struct Plan<'a> {
    pub options: &'a TimedOptions,
    pub survey: &'a Survey,
    pub outline: Outline,
    pub roster: &'a Roster,
    pub world: &'a ScratchWorld,
}

pub struct Outcome {
    pub run: Run,
    pub by_kind: Vec<Percentiles>,
    /// The names of the players who are not in the world.
    pub missing: Vec<String>,
    pub last_words: Option<String>,
}

impl<'a> Plan<'a> {
    pub fn new(
        options: &'a TimedOptions,
        survey: &'a Survey,
        world: &'a ScratchWorld,
        roster: &'a Roster,
    ) -> anyhow::Result<Self> {
        let outline = Script::open(survey, options.excerpt())?.outline()?;
        Ok(Plan { options, survey, outline, roster, world })
    }

    /// Of one copy.
    pub fn length(&self) -> Duration {
        self.outline.length.div_f64(self.options.speed())
    }

    pub fn play(&self, contender: &Contender, multiplier: u32) -> anyhow::Result<Outcome> {
        let stagger = if multiplier > 1 { timetable::stagger(self.length()) } else { Duration::ZERO };
        let progress = output::progress_bar(
            (self.length() + stagger).as_millis() as u64,
            "{prefix} {bar:20} {wide_msg}",
        )?;
        progress.set_prefix(format!("{} ×{multiplier}", contender.name));
        progress.set_message("starting");

        let server = contender.start(self.world)?;
        let mut console = Console::open(&server)?;
        let cast = Cast::gather(&mut console, self.roster, &self.outline.roles, multiplier, &progress)?;
        drop(console);
        let missing = cast.missing(&self.outline.roles);
        let script = Script::open(self.survey, self.options.excerpt())?;
        let mut timetable = Timetable::new(script, self.options.speed(), multiplier, stagger)?;
        let mut trial = Trial {
            crowd: Crowd::new(&server, cast).context("cannot watch sockets")?,
            server: &server,
            progress,
            patience: PATIENCE.max(4 * self.options.lag()),
            tolerated_losses: Run::tolerated_losses(self.outline.lines() * u64::from(multiplier)),
            lateness: Latencies::default(),
            idle: Duration::ZERO,
            most_bytes: 0,
            used_before: server.processor_time(),
            ticks_before: machine_ticks(),
            start: Instant::now(),
        };
        let ending = trial.play(&mut timetable)?;
        let mut run = trial.measure(&contender.name, multiplier);
        run.judge(ending, self.options.lag());
        let last_words = server.has_exited().then(|| server.last_words());
        let by_kind = trial.crowd.tally.by_kind.iter().map(Latencies::percentiles).collect();
        Ok(Outcome { run, by_kind, missing, last_words })
    }
}

/// All that the machine's cores have done, in clock ticks: how much of it was idling, and the whole.
fn machine_ticks() -> [u64; 2] {
    const IDLE_FIELD: usize = 3;
    /// The fields after these count guests' time again.
    const FIELDS: usize = 8;
    let text = std::fs::read_to_string("/proc/stat").unwrap_or_default();
    let ticks: Vec<u64> =
        text.split_whitespace().skip(1).take(FIELDS).map_while(|field| field.parse().ok()).collect();
    [ticks.iter().skip(IDLE_FIELD).take(2).sum(), ticks.iter().sum()]
}

struct Trial<'a> {
    server: &'a Process,
    crowd: Crowd,
    progress: ProgressBar,
    patience: Duration,
    /// With more, the whole run could not be carried.
    tolerated_losses: u64,
    /// How late this program took each step.
    lateness: Latencies,
    /// The time that it has spent waiting.
    idle: Duration,
    most_bytes: u64,
    used_before: Duration,
    ticks_before: [u64; 2],
    start: Instant,
}

impl Trial<'_> {
    fn play(
        &mut self,
        timetable: &mut Timetable<impl Iterator<Item = anyhow::Result<Step>>>,
    ) -> anyhow::Result<Ending> {
        let mut next_check = Duration::ZERO;
        loop {
            for _ in 0..MAX_STEPS_AT_ONCE {
                let now = self.start.elapsed();
                let Some((due, copy, step)) = timetable.take(now)? else { break };
                self.lateness.record(now - due);
                self.crowd.take(&step, copy, self.start + due)?;
            }
            if self.crowd.let_in().is_err() {
                return Ok(Ending::OutOfSockets);
            }
            if self.start.elapsed() >= next_check {
                if let Some(ending) = self.check(timetable.next_due())? {
                    return Ok(ending);
                }
                next_check = self.start.elapsed() + CHECK_INTERVAL;
            }
            let wake = timetable.next_due().map_or(next_check, |due| due.min(next_check));
            let asleep = self.start.elapsed();
            let ready = self.crowd.wait(wake.saturating_sub(asleep))?;
            self.idle += self.start.elapsed() - asleep;
            ready.into_iter().try_for_each(|token| self.crowd.listen_to(token))?;
        }
    }

    /// Gives a reason to stop, if there is one.
    fn check(&mut self, next_due: Option<Duration>) -> anyhow::Result<Option<Ending>> {
        interrupt::check()?;
        let elapsed = self.start.elapsed();
        let overdue = elapsed.saturating_sub(self.patience);
        let backlog = self.crowd.give_up(self.start + overdue - Duration::from_nanos(1));
        self.most_bytes = self.most_bytes.max(self.server.resident_bytes());
        // Its clock ends with it, so it is read while it lasts.
        self.server.processor_time();

        let tally = &self.crowd.tally;
        self.progress.set_position(elapsed.as_millis() as u64);
        self.progress.set_message(format!(
            "{} players, p99 {} ms",
            tally.players,
            figure(tally.commands.milliseconds_at(0.99))
        ));
        let is_hopeless = tally.unanswered > self.tolerated_losses
            || backlog.lines > MAX_BACKLOG_LINES
            || backlog.unsent_bytes > MAX_BACKLOG_BYTES
            || next_due.is_some_and(|due| due < overdue);
        Ok(if self.server.has_exited() {
            Some(Ending::ServerExited)
        } else if next_due.is_none() && backlog.lines == 0 {
            Some(Ending::Finished)
        } else {
            is_hopeless.then_some(Ending::Abandoned)
        })
    }

    fn measure(&mut self, server: &str, multiplier: u32) -> Run {
        self.crowd.give_up(Instant::now());
        let seconds = self.start.elapsed().as_secs_f64();
        let tally = &self.crowd.tally;
        let ticks = machine_ticks();
        let [idle, all] = [0, 1].map(|field| ticks[field].saturating_sub(self.ticks_before[field]) as f64);
        Run {
            server: server.into(),
            multiplier,
            players: tally.most_players,
            seconds,
            lines: tally.lines,
            commands_per_second: tally.answered_commands as f64 / seconds,
            latency_ms: tally.commands.percentiles(),
            cpu_share: self.server.processor_time().saturating_sub(self.used_before).as_secs_f64() / seconds,
            memory_bytes: self.most_bytes,
            unanswered: tally.unanswered,
            refused: tally.refused,
            closed: tally.closed,
            failed_logins: tally.failed_logins,
            replay_lateness_ms: self.lateness.milliseconds_at(0.99),
            replay_busy_share: 1.0 - self.idle.as_secs_f64() / seconds,
            machine_idle_share: (all > 0.0).then(|| idle / all),
            ..Run::default()
        }
    }
}
