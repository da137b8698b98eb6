//! `stampede stress stalls`: what a bystander feels while `serve` does heavy work, and what `kill -9` then loses.

use std::io::Write;
use std::net::TcpStream;
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use clap::{Args, value_parser};
use rustix::process::{Signal, kill_process};
use serde_json::json;

use super::cases::{self, Case};
use super::report::{Column, Report, Row, Table, megabytes, milliseconds, of_runs, progress_bar, worst};
use super::set_verb;
use crate::control::{self, Request};
use crate::output::seconds_up_to;
use crate::rig::{Console, Process, ScratchWorld, ServedWorld, figure, interrupt, usage};

const BETWEEN_COMMANDS: Duration = Duration::from_millis(1);
const BETWEEN_MEMORY_CHECKS: Duration = Duration::from_millis(50);
/// For the store to finish merging what the set-up wrote. A short test settles for half its own time.
const SETTLING: Duration = Duration::from_secs(3);
const SAVE_PATIENCE: Duration = Duration::from_secs(300);
const DIALECT: [&str; 2] = ["--dialect", "toaststunt"];

const TABLE: Table<4> = Table {
    columns: [
        Column::new("longest_wait_ms", "Longest wait", "ms"),
        Column::new("written_mb_per_second", "Written a second", "MB"),
        Column::new("most_resident_mb", "Most resident", "MB"),
        Column::new("lost_seconds", "Lost", "s"),
    ],
    summarise: worst,
};

const FURNISH: &str = r#"for name in ({"beat", "it", "kind"}) add_property(#0, name, 0, {player, "r"}); endfor
    $kind = create(#-1);
    for name in ({"v", ":v"}) add_property($kind, name, 0, {player, "rc"}); endfor"#;

/// The trouble has an owner of its own, so that the bystander's commands take turns with it.
const START_TROUBLE: &str = r#"owner = create(#-1);
    owner.wizard = owner.programmer = 1;
    set_verb_info(#0, "trouble", {owner, "rxd", "trouble"});
    set_task_perms(owner);
    fork (0) #0:trouble(); endfork"#;

#[derive(Debug, Args)]
pub struct Options {
    /// Cases of your own [default: the built-in ones]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Run only the cases whose names hold this text. May be repeated
    #[arg(short = 'k', long, value_name = "TEXT")]
    only: Vec<String>,

    /// List the cases, and run nothing
    #[arg(long)]
    list: bool,

    /// How long the bystander types, before the server is killed
    #[arg(long, value_name = "N", default_value = "6", value_parser = seconds_up_to(3600.0))]
    seconds: f64,

    /// Each figure is the worst of this many runs
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=1000))]
    runs: u32,

    /// Kill a server that has more than this resident
    #[arg(long, value_name = "SIZE", default_value = "3GB", value_parser = |text: &str| parse_size::parse_size(text))]
    max_memory: u64,

    /// Kill a server that keeps the bystander waiting for this long
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = value_parser!(u64).range(1..=3600))]
    max_wait: u64,

    #[command(flatten)]
    report: Report,
}

pub fn run(options: Options) -> anyhow::Result<()> {
    let Options { files, only, seconds, runs, report, .. } = &options;
    let mut cases = match &files[..] {
        [] => cases::built_in()?,
        files => files.iter().map(|file| cases::read(file)).collect::<Result<_, _>>()?,
    };
    cases.retain(|case| only.is_empty() || only.iter().any(|text| case.name.contains(text)));
    ensure!(!cases.is_empty(), "no case's name holds {}; see --list", only.join(" or "));
    if options.list {
        cases.iter().for_each(|case| report.say(&case.name));
        return Ok(());
    }

    let world = ScratchWorld::bare()?;
    report.say(&format!(
        "The bystander types for {seconds} s.{}\n\n{}",
        of_runs("worst", *runs),
        TABLE.heading()
    ));
    let bar = progress_bar(cases.len() * *runs as usize)?;
    let mut rows = Vec::new();
    for case in &cases {
        let mut row = Row::new(&case.name);
        bar.set_message(case.name.clone());
        for _ in 0..*runs {
            row.add_run(|| measure(case, &world, &options))?;
            bar.inc(1);
        }
        bar.suspend(|| report.say(&TABLE.text_of(&row)));
        rows.push(row);
    }
    drop(bar);

    let failures = rows.iter().filter(|row| row.error.is_some()).count();
    let rows: Vec<_> = rows.iter().map(|row| TABLE.json_of(row)).collect();
    report.save(json!({"seconds": seconds, "cases": rows}))?;
    ensure!(failures == 0, "{failures} of {} cases failed", cases.len());
    Ok(())
}

fn measure(case: &Case, world: &ScratchWorld, options: &Options) -> anyhow::Result<[f64; 4]> {
    let served = ServedWorld::new(world)?;
    let server = served.import(&DIALECT)?;
    let length = Duration::from_secs_f64(options.seconds);
    let mut answered = Vec::new();
    let (longest, written, most_resident) = within_memory(&server, options.max_memory, || {
        let mut console = prepare(&server, case)?;
        control::ask(&served.directory(), &Request::Save, Some(SAVE_PATIENCE))?
            .map_err(|cause| anyhow!(cause))?;
        interrupt::sleep_until(Instant::now() + SETTLING.min(length / 2))?;

        console.patience = Duration::from_secs(options.max_wait);
        let written_before = usage::bytes_written(server.pid())?;
        let started = Instant::now();
        let _clients = connect_clients(&server, case)?;
        let longest = stand_by(&mut console, started + length, &mut answered);
        if longest.is_err() && answered.last().unwrap_or(&started).elapsed() >= console.patience {
            bail!("it was killed for giving no answer in {} seconds; see --max-wait", options.max_wait);
        }
        let longest = longest?;
        let written = megabytes(usage::bytes_written(server.pid())? - written_before);
        Ok((longest, written / started.elapsed().as_secs_f64(), usage::most_resident_bytes(server.pid())?))
    })?;
    let killed = Instant::now();
    drop(server);

    let server = served.start()?;
    let kept = within_memory(&server, options.max_memory, || Console::open(&server)?.run("return $beat;"));
    let kept: usize = kept.context("after the kill")?.parse().context("the case has changed $beat")?;
    let lost = answered.get(kept).map_or(Duration::ZERO, |&first_lost| killed - first_lost);
    Ok([milliseconds(longest), written, megabytes(most_resident), lost.as_secs_f64()])
}

fn prepare(server: &Process, case: &Case) -> anyhow::Result<Console> {
    let mut console = Console::open(server)?;
    console.log_in()?;
    console.lift_limits()?;
    console.run(&FURNISH.replace('\n', " "))?;
    set_verb(&mut console, "$kind", "new", &["return new_waif();"])?;
    // An ordinary command, which waits its turn as a player's does, and is answered as the side door answers.
    let answer = format!(r#"notify(player, "{} " + args[1] + " done");"#, server.door().key());
    set_verb(&mut console, "player", "beat", &["$beat = toint(args[2]);", &answer])?;
    set_verb(&mut console, "#0", "setup", &case.setup)?;
    set_verb(&mut console, "#0", "trouble", &case.trouble)?;
    console.run("#0:setup();").context("in @setup")?;
    Ok(console)
}

fn connect_clients(server: &Process, case: &Case) -> anyhow::Result<Vec<TcpStream>> {
    let mut streams = Vec::new();
    for clients in &case.clients {
        for _ in 0..clients.count {
            let mut stream = server.connect().context("a client cannot connect")?;
            stream.write_all(&[&clients.line[..], b"\r\n"].concat()).context("a client was turned away")?;
            streams.push(stream);
        }
    }
    Ok(streams)
}

/// Starts the trouble, and counts up in `$beat` until `end`. Notes when each count was answered, and gives the
/// longest wait.
fn stand_by(console: &mut Console, end: Instant, answered: &mut Vec<Instant>) -> anyhow::Result<Duration> {
    let mut longest = Duration::ZERO;
    let mut asked = Instant::now();
    console.run(&START_TROUBLE.replace('\n', " "))?;
    loop {
        let beat = answered.len() + 1;
        console.ask_and_listen(|_, number| format!("beat {number} {beat}\r\n"), refuse_traceback)?;
        let now = Instant::now();
        answered.push(now);
        longest = longest.max(now - asked);
        if now >= end {
            return Ok(longest);
        }
        std::thread::sleep(BETWEEN_COMMANDS);
        asked = Instant::now();
    }
}

/// Trouble that ends in an error would otherwise pass for trouble that the server takes well.
fn refuse_traceback(line: &[u8]) -> anyhow::Result<()> {
    let line = stampede_profile::printable(line.trim_ascii());
    ensure!(!(line.starts_with('#') && line.contains(", line ")), "a task failed: {line}");
    Ok(())
}

/// Does `work`, but kills the server if it grows past `most` bytes meanwhile.
fn within_memory<T>(
    server: &Process,
    most: u64,
    work: impl FnOnce() -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let pid = server.pid();
    let is_too_large = move || usage::most_resident_bytes(pid).is_ok_and(|bytes| bytes > most);
    let (still_working, work_ended) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let watchdog = scope.spawn(move || {
            while work_ended.recv_timeout(BETWEEN_MEMORY_CHECKS) == Err(RecvTimeoutError::Timeout) {
                if is_too_large() {
                    // `server` is borrowed and unreaped, so the number is still its own.
                    return kill_process(pid, Signal::KILL).is_ok();
                }
            }
            false
        });
        let outcome = work();
        drop(still_working);
        if watchdog.join().is_ok_and(|has_killed| has_killed) {
            bail!("it was killed for having over {} MB resident; see --max-memory", figure(megabytes(most)));
        }
        outcome
    })
}
