//! `stampede stress world`: a large world's start, memory and checkpoint on each server, and its life in our store.

use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use clap::{Args, value_parser};
use serde_json::json;

use super::large_world::WorldChoice;
use super::report::{Column, Report, Row, Table, median, megabytes, milliseconds, of_runs, progress_bar};
use super::set_verb;
use crate::rig::{Console, Contender, ScratchWorld, ServedWorld, check_names, confine, interrupt};

const CHECKPOINT_PATIENCE: Duration = Duration::from_secs(600);
const BETWEEN_COMMANDS: Duration = Duration::from_millis(1);
/// The most that `serve` may lose.
const BEFORE_THE_KILL: Duration = Duration::from_secs(1);

const SERVERS: Table<4> = Table {
    columns: [
        Column::new("first_reply_seconds", "First reply", "s"),
        Column::new("resident_mb", "Resident", "MB"),
        Column::new("checkpoint_seconds", "Checkpoint", "s"),
        Column::new("longest_pause_ms", "Longest pause", "ms"),
    ],
    summarise: median,
};

const STORE: Table<4> = Table {
    columns: [
        Column::new("import_seconds", "Import", "s"),
        Column::new("size_mb", "Store", "MB"),
        Column::new("add_property_ms", "add_property()", "ms"),
        Column::new("first_reply_seconds", "First reply", "s"),
    ],
    summarise: median,
};

const FIND_LARGEST_CLASS: &str = "{largest, most} = {#0, 0}; for it in [#0..max_object()] \
    if (valid(it) && (count = length(children(it))) > most) {largest, most} = {it, count}; endif \
    endfor return largest;";

#[derive(Debug, Args)]
pub struct Options {
    #[command(flatten)]
    world: WorldChoice,

    /// Another server, as a name and the command that starts it on 127.0.0.1, in which {db}, {out} and {port}
    /// are filled in. May be repeated
    #[arg(long = "vs", value_name = "NAME=COMMAND")]
    peers: Vec<Contender>,

    /// Each figure is the median of this many runs
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(1..=1000))]
    runs: u32,

    #[command(flatten)]
    report: Report,
}

pub fn run(Options { world, peers, runs, report }: Options) -> anyhow::Result<()> {
    let mut contenders = [vec![Contender::ourselves("stampede", &[])?], peers].concat();
    check_names(&contenders)?;
    for peer in &mut contenders[1..] {
        peer.check_output()?;
        *peer = confine(peer)?;
    }
    let (world, description) = world.prepare()?;

    let mut servers: Vec<_> = contenders.iter().map(|contender| Row::new(&contender.name)).collect();
    let mut store = Row::new("stampede serve");
    let bar = progress_bar(runs as usize * (contenders.len() + 1))?;
    // The servers take turns, so that a change in the machine's speed falls on all alike.
    for _ in 0..runs {
        for (contender, row) in contenders.iter().zip(&mut servers) {
            bar.set_message(row.name.clone());
            row.add_run(|| measure_server(contender, &world))?;
            bar.inc(1);
        }
        bar.set_message(store.name.clone());
        store.add_run(|| measure_store(&world))?;
        bar.inc(1);
    }
    drop(bar);

    report.say(&format!("{description}.{}\n\n{}", of_runs("median", runs), SERVERS.heading()));
    for row in &servers {
        report.say(&SERVERS.text_of(row));
    }
    report.say(&format!("\n{}\n{}", STORE.heading(), STORE.text_of(&store)));
    let rows: Vec<_> = servers.iter().map(|row| SERVERS.json_of(row)).collect();
    report.save(json!({"world": description, "servers": rows, "store": STORE.json_of(&store)}))?;
    match servers.iter().chain([&store]).find(|row| row.error.is_some()) {
        Some(row) => bail!("{} failed", row.name),
        None => Ok(()),
    }
}

fn measure_server(contender: &Contender, world: &ScratchWorld) -> anyhow::Result<[f64; 4]> {
    let server = contender.start(world)?;
    let started = Instant::now();
    let mut console = Console::open(&server)?;
    let first_reply = started.elapsed();
    let resident = server.resident_bytes();
    let (checkpoint, pause) = time_checkpoint(&mut console)?;
    Ok([first_reply.as_secs_f64(), megabytes(resident), checkpoint.as_secs_f64(), milliseconds(pause)])
}

/// How long it took, and the slowest answer meanwhile.
fn time_checkpoint(console: &mut Console) -> anyhow::Result<(Duration, Duration)> {
    console.run(r#"add_property(#0, "stampede_saved", -1, {player, "r"});"#)?;
    set_verb(console, "#0", "checkpoint_finished", &["$stampede_saved = args[1];"])?;
    let started = Instant::now();
    let mut longest = Duration::ZERO;
    let mut code = "dump_database(); return -1;";
    while started.elapsed() < CHECKPOINT_PATIENCE {
        let asked = Instant::now();
        let saved = console.run(code)?;
        longest = longest.max(asked.elapsed());
        if saved != "-1" {
            ensure!(saved == "1", "its checkpoint failed");
            return Ok((started.elapsed(), longest));
        }
        code = "return $stampede_saved;";
        std::thread::sleep(BETWEEN_COMMANDS);
    }
    bail!("its checkpoint did not end in {} seconds", CHECKPOINT_PATIENCE.as_secs())
}

/// Imports the world, makes a change that reaches as many objects as any can, kills the server and starts it again.
fn measure_store(world: &ScratchWorld) -> anyhow::Result<[f64; 4]> {
    let served = ServedWorld::new(world)?;
    let started = Instant::now();
    let server = served.import(&[])?;
    let mut console = Console::open(&server)?;
    let import = started.elapsed();
    let size = served.store_bytes()?;

    console.lift_limits()?;
    let class = console.run(FIND_LARGEST_CLASS)?;
    let started = Instant::now();
    console.run(&format!(r#"add_property({class}, "stampede_added", 1, {{player, "rc"}});"#))?;
    let add_property = started.elapsed();
    interrupt::sleep_until(Instant::now() + BEFORE_THE_KILL)?;
    drop(server);

    let started = Instant::now();
    let server = served.start()?;
    let mut console = Console::open(&server)?;
    let first_reply = started.elapsed();
    let check = format!("return {{{class}, @children({class})}}[$].stampede_added;");
    console.run(&check).context("the added property did not survive a kill a second later")?;
    Ok([import.as_secs_f64(), megabytes(size), milliseconds(add_property), first_reply.as_secs_f64()])
}
