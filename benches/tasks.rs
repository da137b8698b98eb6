//! What the scheduler costs with ten thousand tasks and with a million: `cargo bench --bench tasks`.
//!
//! Everything goes through MOO code, so the figures include the fork's variables and the built-in's call.

#[path = "runtime/worlds.rs"]
mod worlds;

use std::time::{Duration, Instant};

use stampede::cli::JitChoice;
use stampede_engine::Engine;
use stampede_value::Value;
use stampede_vm::resident_bytes;

use worlds::{add_verb, call, run, starter};

#[global_allocator]
static ALLOCATOR: stampede::Allocator = stampede::Allocator;

const FEW: usize = 10_000;
const MANY: usize = 1_000_000;
const SLICE: Duration = Duration::from_millis(2);

/// Delays are scrambled, and so is the order of cancelling in `cancel_scrambled`.
const VERBS: [(&str, &str); 7] = [
    ("fill", "for i in [1..$count] fork (3600 + i * 7919 % 10007) this:never(); endfork endfor"),
    (
        "insert",
        "for i in [1..$count] fork id (3600 + i * 7919 % 10007) this:never(); endfork $ids[i] = id; endfor",
    ),
    ("cancel", "for id in ($ids) kill_task(id); endfor"),
    (
        "scramble",
        "ids = {}; for i in [1..$count] ids = {@ids, $ids[i * 7919 % $count + 1]}; endfor $ids = ids;",
    ),
    (
        "arm",
        "for i in [1..$count] fork (tofloat(i * 7919 % 10007) / 100000.0) $fired = $fired + 1; endfork endfor",
    ),
    (
        "switch",
        "for i in [1..200] fork (0) for j in [1..5000] $fired = $fired + 1; suspend(0); endfor endfork endfor",
    ),
    (
        "tick",
        "{due, left} = args; $ids = {@$ids, ftime(1) - due}; left && after(7, this, verb, {ftime(1) + 0.007, left - 1});",
    ),
];

fn main() -> anyhow::Result<()> {
    stampede::on_vm_thread(|| {
        memory();
        let (few, many) = (costs(FEW, 30), costs(MANY, 3));
        println!("{:20}{FEW:>10}{MANY:>10}  ratio", "ns per task");
        for (index, name) in
            ["insert", "cancel in order", "cancel scrambled", "fire and run"].iter().enumerate()
        {
            println!("{name:20}{:10.0}{:10.0}{:7.1}", few[index], many[index], many[index] / few[index]);
        }
        switching();
        lateness();
        Ok(())
    })
}

fn world(count: usize) -> Engine {
    let mut engine = starter(JitChoice::Auto);
    run(
        &mut engine,
        r#"for name in ({"count", "ids", "fired"}) add_property(#0, name, 0, {player, "r"}); endfor"#,
    );
    run(
        &mut engine,
        &format!("$count = {count}; ids = {{}}; for i in [1..$count] ids = {{@ids, 0}}; endfor $ids = ids;"),
    );
    VERBS.iter().for_each(|(name, code)| add_verb(&mut engine, name, code));
    engine
}

fn memory() {
    let mut engine = world(0);
    run(&mut engine, &format!("$count = {MANY};"));
    let before = resident_bytes() as f64;
    assert!(before > 0.0, "the system does not give a resident size");
    call(&mut engine, "fill");
    assert_eq!(engine.host.tasks.count(), MANY);
    println!("{MANY} forks take {:.0} resident bytes each", (resident_bytes() as f64 - before) / MANY as f64);
}

/// As the server's loop does.
fn run_all(engine: &mut Engine) {
    while let Some(wait) = engine.next_wakeup() {
        std::thread::park_timeout(wait);
        engine.run_ready(SLICE);
    }
}

fn nanoseconds_each(count: usize, work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_nanos() as f64 / count as f64
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

fn costs(count: usize, rounds: usize) -> [f64; 4] {
    let engine = &mut world(count);
    let mut round = || {
        let mut time = |verb| nanoseconds_each(count, || drop(call(engine, verb)));
        let [insert, cancel, _, _, scrambled, _] =
            ["insert", "cancel", "insert", "scramble", "cancel", "arm"].map(&mut time);
        std::thread::sleep(Duration::from_millis(101));
        [insert, cancel, scrambled, nanoseconds_each(count, || run_all(engine))]
    };
    let samples: Vec<[f64; 4]> = (0..rounds).map(|_| round()).collect();
    assert_eq!(
        run(engine, "return {$fired, queued_tasks()};"),
        Value::list([(count * rounds).into(), Value::list([])])
    );
    std::array::from_fn(|index| median(samples.iter().map(|sample| sample[index]).collect()))
}

fn switching() {
    let engine = &mut world(0);
    call(engine, "switch");
    let cost = nanoseconds_each(MANY, || run_all(engine));
    assert_eq!(run(engine, "return $fired;"), MANY.into());
    println!("a switch among 200 tasks takes {cost:.0} ns");
}

fn processor_seconds(engine: &mut Engine) -> f64 {
    run(engine, "return usage()[2] + usage()[3];").as_float().expect("seconds")
}

fn lateness() {
    let engine = &mut world(0);
    run(engine, "#0:tick(ftime(1), 1000);");
    run_all(engine);
    let sorted = run(engine, "set_thread_mode(0); return sort($ids[2..$]);");
    let late: Vec<f64> = sorted.as_list().into_iter().flatten().filter_map(Value::as_float).collect();
    let [least, middle, p99] = [0, 500, 990].map(|rank| late[rank] * 1000.0);
    println!(
        "1,000 timers are late by {least:.3} ms at least, {middle:.3} ms at the median and {p99:.3} ms at p99"
    );

    let before = processor_seconds(engine);
    run(engine, "fork (5) endfork");
    run_all(engine);
    println!(
        "waiting 5 s for a timer takes {:.2} ms of processor time",
        (processor_seconds(engine) - before) * 1000.0
    );
}
