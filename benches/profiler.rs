//! How well the profiler's samples fall: `cargo bench --bench profiler`.
//!
//! One verb is given three times the work of another, so its true share is 75%, nearly all on one line.

#[path = "runtime/worlds.rs"]
mod worlds;

use std::time::{Duration, Instant};

use stampede::cli::JitChoice;
use stampede_engine::Engine;
use stampede_profile::Settings;

use worlds::{add_verb, call, starter};

const SAMPLING: Duration = Duration::from_secs(2);
const RATE: u32 = 3989;

fn measure(title: &str, jit: JitChoice, work: &str, busiest_line: usize, calls: &str) {
    let mut engine = starter(jit);
    add_verb(&mut engine, "heavy", work);
    add_verb(&mut engine, "light", work);
    add_verb(&mut engine, "both", calls);
    let Engine { vm, host, .. } = &mut engine;
    let recording = host.profiler.start(vm, Settings { rate: RATE, native: false }).expect("a profiler");
    let started = Instant::now();
    while started.elapsed() < SAMPLING {
        call(&mut engine, "both");
    }
    let Engine { vm, host, .. } = &mut engine;
    let report = host.profiler.stop(vm, recording).report();
    let [heavy, light] = ["#0:heavy", "#0:light"].map(|label| report.verb(label).expect("it ran"));
    println!(
        "{title}, --jit {jit:?}: the heavy verb has {:.1}% of their time, and its busiest line {:.1}% of its own",
        100.0 * heavy.self_seconds / (heavy.self_seconds + light.self_seconds),
        100.0 * heavy.lines[busiest_line - 1].self_seconds / heavy.self_seconds,
    );
}

fn main() {
    let arithmetic = " * 31 % y".repeat(30);
    let looping = format!("x = 1;\nfor y in [1..args[1]]\nx = y{arithmetic};\nendfor");
    let leaf = format!("y = args[1] + 7;\nreturn args[1]{arithmetic};");
    let many_calls = "for i in [1..1000] this:heavy(i); this:light(i); this:heavy(i); this:heavy(i); endfor";
    for jit in [JitChoice::Off, JitChoice::Auto] {
        measure("Loops", jit, &looping, 3, "this:heavy(3000); this:light(1000);");
        measure("Verbs with no loop or call", jit, &leaf, 2, many_calls);
    }
}
